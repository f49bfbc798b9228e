"""Imports run one way, and so the shared layers cannot know which structure they serve."""

import ast
from pathlib import Path

import pytest

import quantal

LAYERS = (
    "_symbols", "_tables", "_formulas", "_design", "_families", "_engine", "_solver",
    "_inference", "_effects", "_structures", "_many", "_export", "_results", "_models", "api",
)  # fmt: skip
ROOT = Path(quantal.__file__).parent


def imported(folder):
    """The modules of the package that any file in a folder imports from."""
    nodes = (n for file in folder.rglob("*.py") for n in ast.walk(ast.parse(file.read_bytes())))
    found = (node.module.split(".") for node in nodes if isinstance(node, ast.ImportFrom))
    return {tuple(parts[1:]) for parts in found if parts[0] == "quantal" and parts[1:]}


@pytest.mark.parametrize("layer", LAYERS)
def test_no_layer_imports_a_later_one(layer):
    later = LAYERS[LAYERS.index(layer) + 1 :]
    assert not {module for module in imported(ROOT / layer) if module[0] in later}


@pytest.mark.parametrize("structure", ["absorbed", "random", "choice", "penalized", "smooth"])
def test_no_structure_imports_another(structure):
    modules = imported(ROOT / "_structures" / structure)
    assert {module[1] for module in modules if module[0] == "_structures"} == {structure}


def test_every_equation_has_a_role(case):
    layout = case.simulate(200).model()._spec.layout
    assert len(layout.family.roles) == len(layout.equations)
    names = case.simulate(200).model()._spec.parameters.names
    assert ("dispersion" in layout.family.roles) == bool({"alpha", "phi", "precision"} & {*names})
