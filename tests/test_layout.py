"""The rules of the package's layout, checked on its source."""

import ast
import graphlib
import re
import sys

from reference import ROOT

PACKAGE = ROOT / "pyomo_gev"
LAYERS = (
    "errors tolerances compat support choice uncertainty model proofs formulations nlp methods embedding io study cli"
)
MODULES = {
    ".".join(path.relative_to(PACKAGE).with_suffix("").parts).removesuffix(".__init__"): path
    for path in sorted(PACKAGE.rglob("*.py"))
    if path.parent != PACKAGE or not path.name.startswith("__")
}


def imports(name):
    """The library's modules and the other packages that a module imports anywhere, for types too; and the names."""
    path, own, others, names = MODULES[name], set(), set(), set()
    package = path.relative_to(PACKAGE).parts[:-1]
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.Import):
            others |= {alias.name for alias in node.names}
        elif isinstance(node, ast.ImportFrom) and not node.level:
            others.add(node.module)
        elif isinstance(node, ast.ImportFrom):
            base = [*package[: len(package) - node.level + 1], *filter(None, [node.module])]
            for alias in node.names:
                inner = ".".join([*base, alias.name])
                own.add(inner if inner in MODULES else ".".join(base))
                names.add(alias.name)
    return own - {""}, others, names


def test_imports_run_downwards_without_cycles():
    rank = {layer: k for k, layer in enumerate(LAYERS.split())}
    graph = {name: imports(name)[0] for name in MODULES}
    upward = [(a, b) for a in graph for b in graph[a] if rank[b.split(".")[0]] > rank[a.split(".")[0]]]
    assert upward == []
    assert len(list(graphlib.TopologicalSorter(graph).static_order())) == len(MODULES)  # it raises on a cycle


def test_the_proofs_use_numpy_and_scipy_only():
    used = {package for name in MODULES if name.startswith("proofs") for package in imports(name)[1]}
    assert {package.split(".")[0] for package in used} - set(sys.stdlib_module_names) == {"numpy", "scipy"}
    assert "scipy.optimize" not in used


def test_the_solver_layer_knows_nothing_of_pricing():
    used = {other.split(".")[0] for name in MODULES if name.startswith("nlp") for other in imports(name)[0]}
    assert used <= {"errors", "tolerances", "support", "nlp"}


def test_no_module_imports_a_private_name():
    private = {name: [x for x in imports(name)[2] if re.match("_[^_]", x)] for name in MODULES}
    assert {name: found for name, found in private.items() if found} == {}


def test_tolerances_are_named_in_one_place_and_all_used():
    def small_numbers(path):
        constants = (
            node.value for node in ast.walk(ast.parse(path.read_text("utf-8"))) if isinstance(node, ast.Constant)
        )
        return [x for x in constants if isinstance(x, float) and 0 < x < 0.01]

    others = {name: path for name, path in MODULES.items() if name != "tolerances"}
    assert {name: found for name, path in others.items() if (found := small_numbers(path))} == {}
    used = set().union(*(imports(name)[2] for name in others))
    assert set(re.findall(r"^([A-Z_]+) =", MODULES["tolerances"].read_text("utf-8"), re.MULTILINE)) <= used
