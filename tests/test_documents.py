"""The notebooks and the code in the README and docs all run."""

import json
import os
import re
import shlex
import shutil
import sys
from pathlib import Path

import pytest
from few_draws import shorten
from readme_figures import EXAMPLE
from support import without_notices

from bayes_oc.cli import app

pytestmark = pytest.mark.slow
ROOT = Path(__file__).parents[1]
PRELUDE = f"""
import sys
sys.path.append({str(ROOT / "tests")!r})
from few_draws import shorten
shorten()
"""


def run_command(line):
    assert not app(shlex.split(line)[1:], standalone_mode=False), line


def code_of(page):
    """Its Python blocks and `bayes-oc` commands, in their order."""
    parts = []
    for language, block in re.findall(r"```(python|sh)\n(.*?)```", page.read_text(), re.DOTALL):
        lines = block.replace("\\\n", "").splitlines()
        commands = [f"run_command({line!r})" for line in lines if line.startswith("bayes-oc ")]
        parts += [block] if language == "python" else commands
    return "\n".join(parts)


PAGES = [page for page in (ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))) if code_of(page)]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_code_on_a_page_runs(page, real_data, tmp_path, monkeypatch):
    shutil.copytree(ROOT / "docs/examples", tmp_path / "docs/examples")
    monkeypatch.chdir(tmp_path)
    with without_notices():
        shorten(monkeypatch.setattr)
        exec(code_of(page), {"__name__": "page", "run_command": run_command})


def test_the_readme_opens_with_three_uses_of_five_lines_and_their_pictures():
    examples = EXAMPLE.findall((ROOT / "README.md").read_text())
    assert len(examples) == 3
    for code, picture in examples:
        assert len([line for line in code.splitlines() if line]) <= 5
        assert (ROOT / picture).is_file()


NOTEBOOKS = sorted(ROOT.glob("notebooks/*.ipynb"))


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.name)
def test_a_notebook_is_committed_as_it_ran_with_a_graph_and_no_error(path):
    cells = [x for x in json.loads(path.read_text())["cells"] if x["cell_type"] == "code"]
    assert [x["execution_count"] for x in cells] == list(range(1, len(cells) + 1))
    outputs = [output for cell in cells for output in cell["outputs"]]
    assert "error" not in {output["output_type"] for output in outputs}
    assert any("image/svg+xml" in output.get("data", ()) for output in outputs)


# Each starts a process and compiles its models again, so CI has time for only one.
@pytest.mark.parametrize(
    "path",
    [x if "hec" in x.name else pytest.param(x, marks=pytest.mark.long) for x in NOTEBOOKS],
    ids=lambda path: path.name,
)
def test_a_notebook_runs_and_is_committed_with_its_figures(path, real_data, tmp_path):
    import nbformat
    from nbclient import NotebookClient

    def figures():
        outputs = (output for cell in notebook.cells for output in cell.get("outputs", ()))
        return sum("image/png" in output.get("data", ()) for output in outputs)

    notebook = nbformat.read(path, as_version=4)
    committed = figures()
    notebook.cells.insert(0, nbformat.v4.new_code_cell(PRELUDE))
    environment = {name: value for name, value in os.environ.items() if name != "MPLBACKEND"}
    environment["PATH"] = f"{Path(sys.executable).parent}{os.pathsep}{environment['PATH']}"
    if path.name.startswith("05"):
        environment["BAYES_OC_DATA"] = str(tmp_path)
    NotebookClient(notebook, timeout=900).execute(cwd=tmp_path, env=environment)
    assert figures() == committed > 0
