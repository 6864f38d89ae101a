"""Files as other programs write them, and comparisons of what is read from them."""

import io
import json
import struct
import zlib

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.io import savemat

from kyp_schema import read_task
from kyp_solver import (
    Analysis,
    AnalysisResult,
    Basis,
    Certificate,
    ConicProblem,
    ConicResult,
    Constraint,
    MatrixVariable,
    Options,
    Parameter,
    Problem,
    ProblemError,
    Result,
    Term,
)

# The squared gain of 1/(s + 1).
GAIN = {"A": [[1]], "B": [[-1]], "M0": [[-1, 0], [0, 0]], "M": [[[0, 0], [0, 1]]]}
PLANT = {"A": [[0, 1], [-2, -3]], "B": [[0], [1]], "C": [[1, 4]], "D": [[0]]}
WIDE = {"A": PLANT["A"], "B": np.arange(16).reshape(2, 8) / 7, "C": np.ones((7, 2))}
BLOCKS = [
    {"kind": "real", "range": (0.1, 1 / 3), "size": 2, "varying": True, "name": "masse à vide"},
    {"kind": "dynamic", "bound": 0.0, "size": (2, 1), "order": 0, "scale": 1e-3},
    {"kind": "sector", "range": (0, 1)},
    {"kind": "slope", "range": (-1, 0), "odd": True, "poles": (-1.0, -2.5)},
    {"kind": "delay", "bound": 0.1},
]
OPTIONS = Options(tol=1e-5, method="direct", max_iterations=50, time_limit=2.5, memory_limit=2**33)


def as_json(document):
    return json.dumps(document, default=lambda array: array.tolist()).encode()


def as_npz(arrays, save=np.savez):
    out = io.BytesIO()
    save(out, **arrays)
    return out.getvalue()


def as_mat(variables, **settings):
    out = io.BytesIO()
    savemat(out, variables, **settings)
    return out.getvalue()


def cell(*items):
    array = np.empty(len(items), object)
    for k, item in enumerate(items):
        array[k] = item
    return array


def mat_element(order, kind, body):
    return struct.pack(f"{order}II", kind, len(body)) + body + bytes(-len(body) % 8)


def mat_array(order, name, shape, content, kind=6):
    """An array of the class `kind`, by default double, whatever `content` is."""
    flags = mat_element(order, 6, struct.pack(f"{order}II", kind, 0))
    lengths = mat_element(order, 5, struct.pack(f"{order}{len(shape)}i", *shape))
    return mat_element(order, 14, flags + lengths + mat_element(order, 1, name.encode()) + content)


def mat_file(order, *arrays, compressed=False):
    """scipy writes only the machine's byte order, and only sound files."""
    if compressed:
        arrays = [struct.pack(f"{order}II", 15, len(z)) + z for z in map(zlib.compress, arrays)]
    return b"MATLAB 5.0".ljust(124) + struct.pack(f"{order}HH", 0x100, 0x4D49) + b"".join(arrays)


def read(data, **arguments):
    return read_task(data, **arguments)[0]


def refusal(data, **arguments):
    with pytest.raises(ProblemError) as caught:
        read_task(data, **arguments)
    return caught.value


def contents(value):
    """Everything in a task or a result, in a form that == compares exactly."""
    if sp.issparse(value) or isinstance(value, np.ndarray):
        array = value.toarray() if sp.issparse(value) else value
        return array.shape, array.dtype, array.tolist()
    if isinstance(value, tuple):
        return [contents(item) for item in value]
    if isinstance(value, dict):
        return {name: contents(item) for name, item in value.items()}
    if hasattr(value, "__dict__"):
        return type(value), {name: contents(item) for name, item in vars(value).items()}
    return value


def sample_tasks():
    """One of each kind, with every form of constraint and numbers that need all their digits."""
    A, B = np.array([[-1 / 3, 1e-300], [2.5e17, -np.pi]]), np.array([[0.1], [0.7]])
    sparse = [sp.coo_array(np.diag([0, 0, 1 / 7])), sp.coo_array((3, 3))]
    constraints = [
        Constraint(A=A, B=B, M0=np.eye(3), M=sparse),
        Constraint(A=A, time="discrete", sense="<=", M=[np.eye(2), np.ones((2, 2))]),
        Constraint(K=B, E=2 * B, M=[1, 2]),
        Constraint(Q=np.eye(2), M0=-1),
        Constraint(M0=5, M=[0, -1]),
    ]
    stiffness = Parameter(name="ressort à air", range=(-0.1, 0.3), A=[[0, 0], [1, 0]])
    variables = [
        MatrixVariable("P", 2),
        MatrixVariable("p", 1, C=1 / 3),
        MatrixVariable("report", (1, 2), C=B.T),
        MatrixVariable("shape", (2, 2), "skew"),
    ]
    terms = [Term("P", A, np.eye(2)), Term("report", B.T, A), Term("shape", A, A.T)]
    several = [Constraint(A=A, terms=terms), Constraint(terms=[Term("p", Q=2)], M=[1])]
    return {
        "several": Problem(several, C=np.eye(2), c=[1], matrices=variables),
        "terms in P": Problem([Constraint(terms=[Term("P", B, 2 * B)] * 11)]),
        "problem": Problem(constraints, C=np.eye(2), c=[1, -0.3]),
        "no-P": Problem([Constraint(M0=-1, M=[1])], c=[1]),
        "no-x": Problem([Constraint(A=0.5, M0=-1)], C=1),
        "vertices": Analysis("h2_norm", [PLANT, PLANT | {"A": A}], "discrete"),
        "constant": Analysis("l2_gain", [PLANT, PLANT | {"A": A}], constant=True),
        "design": Analysis(
            "l2_gain",
            nominal=PLANT | {"B2": A, "D12": B.T},
            parameters=[Parameter(range=(0, 1), B2=A.T, D12=[[1, 2]])],
            design="state_feedback",
        ),
        "feedback": Analysis("margin", plant=WIDE | {"E": B * A + 1}, uncertainty=BLOCKS),
        "one block": Analysis(
            "stability",
            time="discrete",
            plant={"zeros": [], "poles": [0.5j, -0.5j], "gain": 1 / 3},
            uncertainty={"kind": "delay", "bound": 3, "poles": [0.5]},
        ),
        "box": Analysis("stability", nominal={"A": A}, parameters=[stiffness]),
        "conic": ConicProblem(
            [1, 2], [[1, 1], [1, 0], [0, 0], [0, 1], [1 / 3, 0]], [-3, 0, 1, 0, 0], [2, -1], 1
        ),
    }


def sample_results():
    """One of each kind. They answer no problem, and serve only to be written and read."""
    common = {
        "status": "optimal",
        "objective": 1 / 3,
        "dual_objective": 0.3333333,
        "iterations": 7,
        "seconds": 0.25,
        "method": "direct",
        "tol": 1e-6,
        "warnings": (),
        "certificate": Certificate(
            primal_infeasibility=0.0, dual_infeasibility=1e-9, gap=1e-7, margins=(0.1,), proved=True
        ),
        "P": np.array([[2, 0.1], [0.1, 1]]),
        "x": np.array([1 / 3]),
        "Z": (np.eye(2) / 7,),
    }
    ray = {
        "status": "infeasible",
        "objective": None,
        "dual_objective": None,
        "warnings": ("Première.", "Second."),
        "certificate": Certificate(
            primal_infeasibility=None, dual_infeasibility=1e-9, gap=None, margins=(), proved=False
        ),
        "P": np.zeros((0, 0)),
        "x": np.zeros(0),
        "Z": tuple(np.full((1, 1), float(k)) for k in range(12)),
    }
    answer = {"analysis": "l2_gain", "summary": "The gain is at most 2."}
    shapes = {"P": (2, 2), "p": (1, 1), "x": (3, 1), "report": (1, 3), "Z": (2, 3), "npy": (1, 1)}
    matrices = {name: np.arange(1, 1 + m * n).reshape(m, n) / 7 for name, (m, n) in shapes.items()}
    design = {"design": "state_feedback", "holds": True}
    case = (
        {"name": "masse à vide", "kind": "real", "value": 1 / 3},
        {"name": "1", "kind": "dynamic", "A": [[-1]], "B": [[1, 2]], "C": [[3]], "D": [[0, 0.1]]},
        {"name": "static", "kind": "dynamic", "A": [], "B": [], "C": [[], []], "D": [[1], [2]]},
        {"name": "valve", "kind": "slope", "value": [0.0]},
        {"name": "valves", "kind": "sector", "value": [0.5, 1.0]},
        {"name": "lag", "kind": "delay", "value": 0.0},
    )
    return {
        "plain": Result(**common),
        "several": ConicResult(
            **common, matrices=matrices, variables=np.ones(1), multipliers=np.zeros(0)
        ),
        "constant": AnalysisResult(
            **common,
            **answer,
            holds=True,
            constant=True,
            degree=2,
            worst_point=(0.25,),
            matrices={"P1": np.eye(2)},
        ),
        "a row of gains": AnalysisResult(**common, **answer, **design, K=matrices["report"]),
        "one gain": AnalysisResult(
            **common, **answer, **design, K=np.zeros((1, 1)), fixed_mode=(1.5, 0.0)
        ),
        "feedback": AnalysisResult(
            **common,
            **answer,
            holds=True,
            worst_case=case,
            filter_poles=((), (-1 / 3,), (-1.0, -2.0), (), (), ()),
            block_names=tuple(block["name"] for block in case),
            sensitivities=(0.25, 0.75, 0.0, 0.0, 0.0, 0.0),
            worst_block=1,
        ),
        "one block": AnalysisResult(
            **common, **answer, holds=True, worst_case=case[3:4], filter_poles=((),), worst_block=0
        ),
        "no worst case": AnalysisResult(
            **common, **answer, holds=True, filter_poles=((-2.0,),), least_factor=0.0
        ),
        "ray": Result(**common | ray),
        "analysis": AnalysisResult(
            **common, **answer, holds=True, value=2.0, worst_vertex=0, binding_vertices=(0, 3)
        ),
        "undecided": AnalysisResult(
            **common | {"Z": ()}, **answer, holds=None, unstable_vertices=(2,)
        ),
        "in a basis": AnalysisResult(
            **common,
            **answer,
            holds=True,
            basis=Basis(T=np.array([np.eye(2) / 3, np.eye(2) / 7e17]), P=np.eye(2), Z=(np.eye(2),)),
            allowed_shortage=(1e-15, 3e-9),
            allowed_damping=2e-15,
        ),
        "one state": Result(
            **common, basis=Basis(T=np.full((1, 1, 1), 3.0), P=np.ones((1, 1)), Z=())
        ),
        "conic": ConicResult(**common, variables=np.arange(4.0), multipliers=np.zeros(0)),
    }
