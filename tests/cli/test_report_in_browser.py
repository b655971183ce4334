import html
import json
import os
import re
import shutil
import subprocess

import pytest
from support import table_of_models
from typer.testing import CliRunner

from bayes_oc.cli import app

PROBE = """<script>onload = () => document.title = JSON.stringify({
    widths: [...document.images].map(image => image.naturalWidth),
    fetched: performance.getEntriesByType("resource").length,
    result: document.querySelector(".result").innerText,
    overflow: document.documentElement.scrollWidth > innerWidth,
})</script>"""


@pytest.mark.slow
def test_the_report_shows_its_figures_and_text_and_fetches_nothing(tmp_path):
    browser = next(filter(None, map(shutil.which, ("chromium", "google-chrome"))), None)
    if browser is None:
        pytest.skip("needs Chromium on the PATH")
    table_of_models().rename(columns={"y": "<b>y</b>"}).to_csv(tmp_path / "models.csv")
    options = "--x x --y <b>y</b> --obs 0.6 --obs-sd 0.5 --method hec --compare --out"
    words = ["constrain", str(tmp_path / "models.csv"), *options.split(), str(tmp_path)]
    assert CliRunner().invoke(app, words).exit_code == 0
    page = tmp_path / "probed.html"
    page.write_text((tmp_path / "report.html").read_text() + PROBE)
    flags = ["headless", "dump-dom", "no-first-run", f"user-data-dir={tmp_path / 'profile'}"]
    unwanted = ("gpu", "quic", "background-networking", "component-update", "sync")
    flags += [f"disable-{name}" for name in unwanted]
    flags += ["no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0)
    command = [browser, *(f"--{flag}" for flag in flags), page.as_uri()]
    shown = subprocess.run(command, capture_output=True, text=True, timeout=120, check=True).stdout
    seen = json.loads(html.unescape(re.search("<title>(.*)</title>", shown)[1]))
    assert [width > 500 for width in seen["widths"]] == [True, True]
    assert (seen["fetched"], seen["overflow"]) == (0, False)
    assert seen["result"].startswith("<b>y</b>: ")
