"""Imports run one way, in every layer."""

import ast
from graphlib import TopologicalSorter

import pytest

from tests.support.problems import ROOT

PACKAGE = ROOT / "edgesim"
FILES = {
    ".".join(file.relative_to(PACKAGE).with_suffix("").parts).removesuffix(".__init__"): file
    for file in PACKAGE.rglob("*.py")
}
LAYERS = [
    {"version"},
    {"errors"},
    {"core"},
    {"model"},
    {"analytic", "simulation"},
    {"placement"},
    {"dynamics"},
    {"scenario"},
    {"results", "importer"},
    {"validation"},
    {"over_time", "measuring"},
    {"preparation"},
    {"pipeline", "env"},
    {"sweep", "questions"},
    {"report"},
    {"cli", "figures"},
    {"__init__", "__main__"},
]
"""Each imports only from the rows above its own."""
SIMULATION_LAYERS = [
    {"traffic"},
    {"options"},
    {"network"},
    {"engines"},
    {"statistics"},
    {"measurement"},
    {"deployment"},
    {"failures"},
    {"sizing"},
    {"phases"},
    {"services"},
    {"run"},
]
PLACEMENT_LAYERS = [
    {"options", "common"},
    {"interface"},
    {"services"},
    {"genetic"},
    {"search", "plugins"},
    {"exact"},
    {"hybrid"},
    {"registry", "solving"},
]


def imports_of(module):
    """The modules of edgesim that it imports anywhere, inside functions too."""
    found = set()
    for node in ast.walk(ast.parse(FILES[module].read_text("utf-8"))):
        if isinstance(node, ast.Import):
            found |= {alias.name for alias in node.names}
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0
            found |= {f"{node.module}.{alias.name}" for alias in node.names}
    names = {name.removeprefix("edgesim.") for name in found if name.startswith("edgesim.")}
    return {name if name in FILES else name.rpartition(".")[0] or "__init__" for name in names}


IMPORTS = {module: imports_of(module) for module in FILES}


@pytest.mark.parametrize(
    ("prefix", "layers"),
    [("", LAYERS), ("simulation.", SIMULATION_LAYERS), ("placement.", PLACEMENT_LAYERS)],
)
def test_each_layer_imports_only_those_before_it(prefix, layers):
    rank = {name: k for k, layer in enumerate(layers) for name in layer}
    layer_of = {m: m.removeprefix(prefix).split(".")[0] for m in FILES if m.startswith(prefix)}
    assert set(layer_of.values()) == rank.keys()
    upward = [
        (module, other)
        for module, own in layer_of.items()
        for other in IMPORTS[module] & layer_of.keys()
        if layer_of[other] != own and rank[layer_of[other]] >= rank[own]
    ]
    assert upward == []


def test_placement_does_not_know_the_simulation():
    known = set().union(*(IMPORTS[m] for m in FILES if m.startswith("placement")))
    assert {name.split(".")[0] for name in known} & {"analytic", "simulation"} == {"analytic"}


def loaded_with(modules):
    """The modules, and all that importing them loads in turn, the packages around each included."""
    loaded = set()
    waiting = list(modules)
    while waiting:
        module = waiting.pop()
        if module in loaded:
            continue
        loaded.add(module)
        waiting += IMPORTS[module]
        if "." in module:
            waiting.append(module.rpartition(".")[0])
    return loaded


def test_the_simpy_engine_can_be_read_without_the_accelerators():
    engine = [module for module in FILES if module.startswith("simulation.engines.simpy")]
    loaded = loaded_with(engine)
    assert "model.work" in loaded  # which it imports only indirectly
    barred = ("simulation.engines.fast", "simulation.sizing", "simulation.phases")
    assert [module for module in loaded if module.startswith(barred)] == []


def test_no_modules_import_each_other():
    assert len(list(TopologicalSorter(IMPORTS).static_order())) == len(FILES)
