"""The script that starts mat-io's process.

The reader needs a few small modules of ours, but to import their packages would import the whole
solver, which adds about half again to the start. So the packages are entered without being run.
"""

import sys
from importlib import import_module
from importlib.util import find_spec, module_from_spec

PACKAGES = ("kyp_solver", "kyp_solver._types", "kyp_solver.analysis", "kyp_schema")

if __name__ == "__main__":
    for name in PACKAGES:
        spec = find_spec(name)
        assert spec is not None
        sys.modules[name] = module_from_spec(spec)
    errors = import_module("kyp_solver._types.errors")
    vars(sys.modules["kyp_solver"]).update(ProblemError=errors.ProblemError)
    import_module("kyp_schema._library").serve()
