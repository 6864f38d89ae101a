"""Files with models as MATLAB lays them out, written by mat-io."""

import tempfile
import warnings
from pathlib import Path

import matio
import numpy as np
from matio.utils.matclass import MatlabObject, MatlabOpaque

from tests.schema.files import cell


def saved(variables, version="v7"):
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings():
        warnings.simplefilter("ignore")
        matio.save_to_mat(path := Path(folder) / "file.mat", variables, version=version)
        return path.read_bytes()


def matrix(value):
    return np.atleast_2d(np.asarray(value) * 1.0) if np.size(value) else np.zeros((0, 0))


def model(kind, *records, Ts=0, delay=0, unit=None):
    """One object, which is an array of models if there are several records."""
    delays = np.empty((1, 1), [("Input", object), ("Output", object)])
    delays[0, 0] = matrix(delay), matrix(0)
    name = f"ltipack.{kind}data"
    records = [record | {"Ts": matrix(Ts), "Delay": delays} for record in records]
    data = MatlabOpaque(records[0], name)
    if len(records) > 1:  # mat-io cannot write an array of objects inside an object
        data = np.empty((len(records), 1), [(key, object) for key in records[0]])
        for k, record in enumerate(records):
            data[k, 0] = tuple(record.values())
    unit = matrix([]) if unit is None else unit
    return MatlabOpaque({"Data_": data, "TimeUnit_": unit, "Version_": matrix(29)}, kind)


def old(model):
    """As MATLAB saved it before its present classes: each parent is a field."""

    def of_class(kind, **fields):
        record = np.empty((1, 1), [(name, object) for name in fields])
        for name, value in fields.items():
            record[name][0, 0] = value
        return MatlabObject(record, kind)

    base = of_class("dynamicsys", Version=matrix(9))
    parent = of_class("lti", Data=model.properties["Data_"], dynamicsys=base)
    return of_class(model.classname, lti=parent)


def ss(*systems, **rest):
    records = ({key.lower(): matrix(item.get(key, [])) for key in "ABCDE"} for item in systems)
    return model("ss", *records, **rest)


def tf(num, den, **rest):
    """Of one output, with a polynomial for each input."""
    num, den = (cell(*map(matrix, polynomials))[None] for polynomials in (num, den))
    return model("tf", {"num": num, "den": den}, **rest)


def zpk(zeros, poles, gain, **rest):
    z, p = (cell(matrix(roots).T)[None] for roots in (zeros, poles))
    return model("zpk", {"z": z, "p": p, "k": matrix(gain)}, **rest)
