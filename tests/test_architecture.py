"""What import-linter cannot see."""

import ast
import re
from pathlib import Path

import bayes_oc as boc

ROOT = Path(boc.__file__).parent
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
        if "internals" in path.parts:
            continue
        for node in ast.walk(tree):
            if isinstance(node, ast.ImportFrom):
                parts = [*node.module.split("."), *(alias.name for alias in node.names)]
                if any(map(private, parts)) and parts[:2] != ["bayes_oc", package(path)]:
                    found.append(f"{path.name}: {node.module}")
            elif isinstance(node, ast.Attribute) and private(node.attr):
                standard = node.attr in ("_asdict", "_exit", "_getframe")
                if node.attr not in defined[package(path)] and not standard:
                    found.append(f"{path.name}: {node.attr}")
    assert not found


def test_the_api_page_lists_every_public_name():
    listed = re.findall(r"::: bayes_oc\.(\w+)", (ROOT.parent / "docs/api.md").read_text())
    assert sorted(listed) == sorted(boc.__all__)
