"""The rules of docs/code.md."""

import ast
import graphlib
import re
from pathlib import Path

import pytest

import copulatest as ct

PACKAGE = Path(ct.__file__).parent
MODULES = {
    path.relative_to(PACKAGE): ast.parse(path.read_text(encoding="utf-8"))
    for path in PACKAGE.rglob("*.py")
    if path != PACKAGE / "__init__.py"
}
# A part may import the parts before it.
ORDER = [
    "_utils", "copulas", "fdr", "nulls", "estimation", "procedures",
    "inputs", "studies", "selection", "comparison", "plotting",
]  # fmt: skip
ORDER_WITHIN = {
    "procedures": [
        "feature_sets", "rules", "calibration", "reporting", "base", "adaptive", "exceedance",
    ],
    "studies": [
        "subjects", "linear_model", "time_series", "counts", "feature_tests", "margins", "checks",
        "planning", "study", "resampling", "facts", "sentences", "description", "stream", "pvalues",
        "gaussian",
    ],
}  # fmt: skip


def test_the_listing_shows_the_parts():
    assert {path.parts[0] for path in MODULES} == set(ORDER)


def test_imports_run_one_way():
    for path, tree in MODULES.items():
        own = path.with_suffix("").parts
        for node in imports_of(tree):
            assert not any(re.match("_[^_]", each.name) for each in node.names), path
            for each in node.names:
                used = [*node.module.split(".")[1:], each.name]
                assert place_of(used) <= place_of(own), f"{path} imports {node.module}"


def place_of(parts):
    within = ORDER_WITHIN.get(parts[0])
    return ORDER.index(parts[0]), within.index(parts[1]) if within else 0


def imports_of(tree):
    return [
        node
        for node in ast.walk(tree)
        if isinstance(node, ast.ImportFrom) and node.module.startswith("copulatest.")
    ]


def test_imports_make_no_circle_not_even_for_types():
    trees = {
        ".".join(["copulatest", *path.with_suffix("").parts]).removesuffix(".__init__"): tree
        for path, tree in MODULES.items()
    }
    uses = {name: set() for name in trees}
    for name, tree in trees.items():
        for node in imports_of(tree):
            inner = [f"{node.module}.{each.name}" for each in node.names]
            uses[name] |= {each if each in trees else node.module for each in inner}
    assert set(graphlib.TopologicalSorter(uses).static_order()) == set(trees)


def test_no_kernel_uses_a_name_from_another_file():
    # numba's cache checks only the kernel's own file, and would keep old code or constants.
    n_kernels = 0
    for path, tree in MODULES.items():
        foreign = {each.asname or each.name for node in imports_of(tree) for each in node.names}
        for node in ast.walk(tree):
            if any(
                re.search("kernel|helper", ast.unparse(each))
                for each in getattr(node, "decorator_list", [])
            ):
                body = [each for statement in node.body for each in ast.walk(statement)]
                used = {each.id for each in body if isinstance(each, ast.Name)}
                assert not used & foreign, f"{path}: {node.name}"
                n_kernels += 1
    assert n_kernels > 20


def test_no_module_reaches_into_anothers_private_parts():
    for path, tree in MODULES.items():
        own = {node.name for node in ast.walk(tree) if isinstance(node, ast.FunctionDef)}
        own |= {"_repr_html_", "_replace", "_make"}  # public, of notebooks and of named tuples
        for node in ast.walk(tree):
            if isinstance(node, ast.Attribute) and node.attr[0] == "_" != node.attr[1]:
                inherited = ast.unparse(node.value) in ("self", "cls", "super()")
                assert inherited or node.attr in own, f"{path} uses {ast.unparse(node)}"


@pytest.mark.parametrize("name", ct.__all__)
def test_public_docstrings_are_complete(name):
    for section in ("See Also", "Examples"):
        assert f"{section}\n" in getattr(ct, name).__doc__
