"""The examples in the docstrings print what they show. Only the ready-made fit's need data."""

import doctest
import importlib
import re
from pathlib import Path

import pytest
from support import unconverged, without_notices

import bayes_oc as boc

pytestmark = pytest.mark.slow
ROOT = Path(boc.__file__).parent
MODULES = sorted(
    ".".join(path.relative_to(ROOT.parent).with_suffix("").parts).removesuffix(".__init__")
    for path in ROOT.rglob("*.py")
    if ">>> " in path.read_text(encoding="utf-8")
)


@pytest.mark.parametrize("name", MODULES)
def test_the_examples_of_a_module_print_what_they_show(name, tmp_path, monkeypatch, request):
    monkeypatch.chdir(tmp_path)
    module = importlib.import_module(name)
    needs_data = re.search(r">>> .*cmip6_fit\(", Path(module.__file__).read_text(encoding="utf-8"))
    folder = request.getfixturevalue("real_data") if needs_data else tmp_path
    monkeypatch.setenv("BAYES_OC_DATA", str(folder))
    with without_notices(), unconverged():
        # An example sees only what it imports, and `boc`, as a reader's own code would.
        failed, attempted = doctest.testmod(
            module,
            globs={"boc": boc},
            verbose=False,
            optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE,
        )
    assert attempted
    assert not failed
