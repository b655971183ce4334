"""The private names in `inference/private.py`. A failure here after an upgrade says which moved."""

import ast
import shutil
import subprocess
import sys
import tomllib
from operator import attrgetter
from pathlib import Path

import numba
import numpy as np
import pytest
from numba.core.caching import FunctionCache
from numba.core.registry import cpu_target
from packaging.requirements import Requirement
from packaging.version import Version

import bayes_oc as boc
from bayes_oc.inference import private
from bayes_oc.inference.compat import quietly

with quietly():
    import pytensor


def double(x):
    return 2 * x


def doubling_function():
    x = pytensor.tensor.dvector()
    return pytensor.function([x], [2 * x], mode="NUMBA")


def compiled():
    return numba.njit("f8(f8)")(double).overloads[numba.float64,]


@pytest.mark.parametrize(
    ("owner", "name"),
    [
        (lambda: numba.njit(double), "_cache"),
        (lambda: numba.njit(double), "targetoptions"),
        (lambda: FunctionCache(double), "_index_key"),
        (lambda: FunctionCache(double), "_py_func"),
        (lambda: FunctionCache(double), "_cache_file.save"),
        (lambda: cpu_target.target_context, "call_conv.call_function"),
        (compiled, "library.get_pointer_to_function"),
        (compiled, "fndesc.mangled_name"),
        (doubling_function, "vm.jit_fn"),
    ],
)
def test_a_private_name_is_still_there(owner, name):
    try:
        attrgetter(name)(owner())
    except AttributeError:
        pytest.fail(f"{name} has moved: see bayes_oc/inference/private.py")


def test_a_function_is_compiled_to_release_the_gil():
    with pytensor.config.change_flags(numba__cache=False):
        code = private.without_the_gil(doubling_function())
        assert code(np.ones(1))[0] == 2
    assert "PyEval_SaveThread" in code.inspect_llvm(code.signatures[0]), "see private.py"


def test_no_other_module_imports_a_private_name_of_a_library():
    for path in Path(boc.__file__).parent.rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.ImportFrom) and not node.module.startswith("bayes_oc"):
                parts = [*node.module.split("."), *(alias.name for alias in node.names)]
                assert not [x for x in parts if x[0] == "_" and x[-1] != "_"], path


def test_every_undocumented_module_that_is_imported_is_listed():
    inner = ("nutpie.", "pytensor.link", "numba.core.", "pymc.initial_point", "pymc.pytensorf")
    inner += ("pymc.logprob.utils", "pymc.sampling.", "pymc.step_methods.", "pymc.backends.")
    for path in Path(boc.__file__).parent.rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.ImportFrom) and node.module.startswith(inner):
                assert f"`{node.module}`" in private.__doc__, path
            elif isinstance(node, ast.Name) and node.id in ("eval", "exec", "ctypes"):
                assert path.name == "private.py", path


@pytest.mark.parametrize("library", ["numba", "llvmlite", "nutpie", "pymc", "pytensor"])
def test_no_minor_version_after_the_tested_one_is_allowed(library):
    project = Path(__file__).parents[2]
    needed = tomllib.loads((project / "pyproject.toml").read_text())["project"]["dependencies"]
    allowed = next(x.specifier for x in map(Requirement, needed) if x.name == library)
    pins = (project / "requirements/python-3.12.txt").read_text().split()
    tested = Version(next(x.split("==")[1] for x in pins if x.startswith(f"{library}==")))
    assert tested in allowed
    assert f"{tested.major}.{tested.minor + 1}" not in allowed


def test_a_change_to_an_inlined_helper_is_not_served_from_the_cache(tmp_path):
    package = tmp_path / "bayes_oc"
    shutil.copytree(Path(boc.__file__).parent, package, ignore=shutil.ignore_patterns("*cache*"))
    (package / "outer.py").write_text(
        "from bayes_oc.helper import inner\n"
        "from bayes_oc.inference.parts.jit import cached_jit\n"
        "@cached_jit()\ndef outer(): return inner()\n"
    )
    script = "from bayes_oc.outer import outer; print(outer(), len(outer.stats.cache_hits))"
    outputs = []
    for value in (1, 1, 22):
        (package / "helper.py").write_text(
            f"import numba\n@numba.njit\ndef inner(): return {value}"
        )
        outputs.append(
            subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path).split()
        )
    assert outputs == [[b"1", b"0"], [b"1", b"1"], [b"22", b"0"]], "see private.py"


def test_a_cache_file_that_another_signature_overwrote_is_not_used(tmp_path):
    files = private._LabelledFiles(str(tmp_path), "function", 0)
    files.save("mine", "my code")
    files.save("theirs", "their code")
    assert files.load("mine") == "my code"
    mine, theirs = sorted(tmp_path.glob("*.nbc"))
    shutil.copy(theirs, mine)
    assert files.load("mine") is None
