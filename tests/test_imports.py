"""The rules on imports that import-linter's contracts do not state."""

from graphlib import TopologicalSorter

import grimp
import pytest

PACKAGES = ("kyp_solver", "kyp_schema", "kyp_client", "kyp_worker", "kyp_service", "kyp_cli")


@pytest.fixture(scope="module")
def imports():
    """Those inside a function count too."""
    graph = grimp.build_graph(*PACKAGES, cache_dir=None)
    return {module: graph.find_modules_directly_imported_by(module) for module in graph.modules}


def test_there_is_no_import_circle(imports):
    assert len(list(TopologicalSorter(imports).static_order())) == len(imports)


def test_no_other_package_imports_a_private_module_of_the_solver(imports):
    outside = (module for module in imports if not module.startswith("kyp_solver"))
    pairs = ((module, other) for module in outside for other in imports[module])
    assert [pair for pair in pairs if pair[1].startswith("kyp_solver") and "._" in pair[1]] == []
