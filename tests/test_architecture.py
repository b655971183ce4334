"""What import-linter cannot see."""

import ast
import inspect
import json
import re
import tomllib
from pathlib import Path

from packaging.requirements import Requirement
from packaging.version import Version

import bayes_oc as boc

ROOT = Path(boc.__file__).parent
PROJECT = Path(__file__).parents[1]
MODULES = {path: ast.parse(path.read_text()) for path in ROOT.rglob("*.py")}


def private(name):
    return name.startswith("_") and not name.endswith("_")


def test_underscored_names_stay_within_their_package():
    def package(path):
        return path.relative_to(ROOT).parts[0]

    defined = {package(path): set() for path in MODULES}
    for path, tree in MODULES.items():
        for node in ast.walk(tree):
            if isinstance(getattr(node, "ctx", None), ast.Store):
                defined[package(path)].add(getattr(node, "attr", getattr(node, "id", "")))
            elif isinstance(node, ast.FunctionDef | ast.ClassDef):
                defined[package(path)].add(node.name)
    found = []
    for path, tree in MODULES.items():
        if path.name == "private.py":
            continue
        for node in ast.walk(tree):
            if isinstance(node, ast.ImportFrom):
                parts = [*node.module.split("."), *(alias.name for alias in node.names)]
                if any(map(private, parts)) and parts[:2] != ["bayes_oc", package(path)]:
                    found.append(f"{path.name}: {node.module}")
            elif isinstance(node, ast.Attribute) and private(node.attr):
                standard = node.attr in ("_asdict", "_fields", "_replace", "_exit", "_getframe")
                if node.attr not in defined[package(path)] and not standard:
                    found.append(f"{path.name}: {node.attr}")
    assert not found


def test_no_module_is_named_with_an_underscore():
    assert not [path.name for path in MODULES if private(path.stem)]


def test_every_method_has_the_same_rooms():
    methods = {path.parent for path in ROOT.glob("*/closed_form*") if path.stem == "closed_form"}
    assert len(methods) >= 5
    for method in methods:
        rooms = {path.stem for path in method.iterdir()}
        assert {"data", "model", "closed_form", "results", "figures"} <= rooms, method.name


def test_the_files_that_the_architecture_page_names_exist():
    named = re.findall(r"`(\w+/[\w/]+\.py)`", (PROJECT / "docs/architecture.md").read_text())
    assert named
    assert not [x for x in named if not (ROOT / x).exists() and not (PROJECT / x).exists()]


def test_the_api_page_lists_every_public_name():
    listed = re.findall(r"::: bayes_oc\.(\w+)", (ROOT.parent / "docs/api.md").read_text())
    assert sorted(listed) == sorted(boc.__all__)


def test_the_lowest_pins_are_the_declared_bounds():
    project = tomllib.loads((PROJECT / "pyproject.toml").read_text())["project"]
    pins = dict(
        line.split("==") for line in (PROJECT / "requirements/lowest.txt").read_text().split()
    )
    extras = [
        x for name in ("dask", "regions", "test") for x in project["optional-dependencies"][name]
    ]
    for needed in map(Requirement, project["dependencies"] + extras):
        bounds = [x.version for x in needed.specifier if x.operator == ">="]
        if bounds and not needed.marker:
            assert Version(pins[needed.name]) == Version(bounds[0]), needed


def test_every_public_function_is_in_an_example_that_runs():
    code = [
        block
        for page in PROJECT.glob("docs/*.md")
        for block in re.findall(r"```python\n(.*?)```", page.read_text(), re.DOTALL)
    ] + [
        "".join(cell["source"])
        for path in PROJECT.glob("notebooks/*.ipynb")
        for cell in json.loads(path.read_text())["cells"]
        if cell["cell_type"] == "code"
    ]
    modules = boc, boc.datasets, boc.plots, boc.distributions
    public = {
        x for module in modules for x in module.__all__ if inspect.isfunction(getattr(module, x))
    }
    assert not public - set(re.findall(r"\w+", "\n".join(code)))
