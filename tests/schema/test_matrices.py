"""Named matrix variables and their terms, as people write them."""

import numpy as np
import pytest

from kyp_solver import Constraint, MatrixVariable, Problem, Term
from tests.schema.files import as_json, as_mat, as_npz, contents, read, refusal

ROW, SQUARE = np.array([[1.0, 2.0]]), np.array([[1.0, 2.0], [3.0, 4.0]])
EXPECTED = Problem(
    [Constraint(terms=[Term("Y", ROW, SQUARE), Term("y", SQUARE, SQUARE.T)])],
    matrices=[MatrixVariable("Y", (1, 2), C=ROW), MatrixVariable("y", 2)],
)


def structs(fields, *rows):
    return np.array(list(rows), [(name, object) for name in fields.split()])


def document(variable=(), term=()):
    """As jsonencode writes it: a list of one thing is the thing, and a row is a flat list."""
    terms = [{"variable": "Y", "K": [1, 2], "E": SQUARE, "Q": []} | dict(term)]
    terms += [{"variable": "y", "K": SQUARE, "E": SQUARE.T}]
    matrices = [{"name": "Y", "shape": [1, 2], "C": [1, 2]} | dict(variable)]
    matrices += [{"name": "y", "shape": 2, "kind": "Symmetric "}]
    return {"matrices": matrices, "constraints": {"terms": terms}}


TERMS = structs("variable K E", ("Y", ROW, SQUARE), ("y", SQUARE, SQUARE.T))
MATRICES = structs("name shape C", ("Y", [1.0, 2.0], ROW), ("y", 2.0, np.zeros((0, 0))))
DOTTED = {
    f"{place}.{k}.{name}": np.asarray(item[name])
    for place, items in (("constraints.0.terms", TERMS), ("matrices", MATRICES))
    for k, item in enumerate(items)
    for name in items.dtype.names
}


@pytest.mark.parametrize(
    "data",
    [
        as_json(document()),
        as_mat({"matrices": MATRICES, "constraints": {"terms": TERMS}}),
        as_npz(DOTTED),
    ],
    ids=["jsonencode", "struct arrays", "dotted names"],
)
def test_variables_and_terms_are_read(data):
    assert contents(read(data)) == contents(EXPECTED)


@pytest.mark.parametrize(
    ("variable", "term", "place", "cause"),
    [
        ({"shape": []}, {}, "matrices[0].shape", "is missing"),
        ({"shape": 1.5}, {}, "matrices[0].shape[0]", "integer"),
        ({"shape": [1, 2, 3]}, {}, "matrices[0].shape", "a pair"),
        ({"shape": [2, 2]}, {}, "matrices[0].kind", "symmetric or general?"),
        ({"kind": "symetric"}, {}, "matrices[0].kind", "did you mean 'symmetric'"),
        ({"name": "Y.0"}, {}, "matrices[0].name", "letters, digits"),
        ({}, {"variable": "X"}, "constraints[0].terms[0].variable", "P, Y, y"),
        ({}, {"E": None}, "constraints[0].terms[0]", "K and E"),
        ({}, {"k": 1}, "constraints[0].terms[0].k", "did you mean 'K'"),
    ],
)
def test_a_mistake_is_named(variable, term, place, cause):
    error = refusal(as_json(document(variable, term)))
    assert (error.place, cause in error.cause) == (place, True)


@pytest.mark.parametrize(
    "data",
    [
        as_json({"A": 1, "terms": document()["constraints"]["terms"]}),
        as_mat({"A": SQUARE, "matrices": MATRICES, "terms": TERMS}),
        as_npz({name.removeprefix("constraints.0."): item for name, item in DOTTED.items()}),
    ],
    ids=["json", "mat", "npz"],
)
def test_terms_outside_a_constraint_are_refused(data):
    error = refusal(data)
    assert (error.place, "'constraints'" in error.cause) == ("terms", True)
