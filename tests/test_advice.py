"""An option that a message names is one that the call which raised it accepts."""

import ast
import re
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import typer
import xarray as xr

import bayes_oc as boc
from bayes_oc.cli import app
from bayes_oc.labelled.account import options_of

READERS = sorted(name for name in dir(boc) if name.startswith("read_") and name != "read_cmip")
ROLES = {"time", "month", "value", "sd", "half-width", "lower", "upper"}


def runs(**columns):
    """A table that each reader gets far into, whatever it expects."""
    labels = {"model": "A", "experiment": "ssp245", "region": "world", "year": range(2001, 2013)}
    values = {x: np.arange(12) / 9 for x in ("temperature", "heat", "sd", "total", "observed")}
    return pd.DataFrame(labels | values | columns)


def two_sheets(path):
    with pd.ExcelWriter(path.with_suffix(".xlsx")) as book:
        for name in ("one", "two"):
            runs().to_excel(book, sheet_name=name, index=False)
    path.with_suffix(".xlsx").rename(path)


FILES = {
    "decimal": "model;year;temperature\nA;2001;1,234\nA;2002;1,345\n",
    "sheet": two_sheets,
    "dates": runs(year=[f"01/02/{y}" for y in range(2001, 2013)])
    .rename(columns={"year": "date"})
    .to_csv(index=False),
    "units": "# in degF or in mK\n"
    + runs()[["model", "experiment", "region", "year", "temperature"]].to_csv(index=False),
    "factor": "# scale_factor: 0.1\n"
    + runs()[["model", "experiment", "region", "year", "temperature"]].to_csv(index=False),
    "times": runs(time=range(1901, 1913)).to_csv(index=False),
    "where": pd.concat([runs(site="a"), runs(site="b")]).to_csv(index=False),
}


def said_by(call):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            call()
        except boc.InputError as error:
            return " ".join([str(error), *(str(x.message) for x in caught)])
    return " ".join(str(x.message) for x in caught)


def options_in(message):
    """In backticks, or as a keyword that is not inside another call."""
    names = re.findall(r"`([\w-]+)`|(?<![(\w])(?<!, )([a-z_]+)=[\"\w]", message)
    found = {first or second for first, second in names} - {"site"}
    return {"roles" if name in ROLES and "role" in message else name for name in found}


@pytest.mark.parametrize("fault", FILES)
def test_a_reader_names_only_its_own_options(fault, tmp_path):
    path, content = tmp_path / "table.csv", FILES[fault]
    content(path) if callable(content) else path.write_text(content)
    named = set()
    for name in READERS:
        reader = getattr(boc, name)
        message = said_by(lambda reader=reader: reader(path))
        assert options_in(message) <= options_of(reader) | {"under_each"}, f"{name}: {message}"
        named |= options_in(message)
    assert named


def test_an_ensemble_of_partial_fields_is_not_told_to_pass_regional(tmp_path):
    axes = {"time": pd.date_range("2015", "2016-12", freq="MS"), "lat": [1.0, 2], "lon": [1.0, 2]}
    field = xr.DataArray(np.full((24, 2, 2), 288.0), axes, attrs={"units": "K"})
    attrs = {"source_id": "A", "experiment_id": "ssp245"}
    xr.Dataset({"tas": field}, attrs=attrs).to_netcdf(tmp_path / "tas.nc")
    assert "regional=True" in said_by(lambda: boc.read_cmip(tmp_path))
    message = said_by(lambda: boc.read_ensemble(tmp_path, forcing=xr.Dataset()))
    assert ("not a global mean" in message, options_in(message)) == (True, set())


def test_every_flag_in_the_packages_text_is_an_option_of_a_command():
    commands = typer.main.get_command(app).commands.values()
    flags = {x for one in commands for p in one.params for x in (*p.opts, *p.secondary_opts)}
    for path in Path(boc.__file__).parent.rglob("*.py"):
        texts = [
            x.value for x in ast.walk(ast.parse(path.read_text())) if isinstance(x, ast.Constant)
        ]
        named = set(re.findall(r"(?<![\w-])--[a-z][a-z-]+[a-z]\b", " ".join(map(str, texts))))
        assert named <= flags | {"--help", "--version"}, path


def test_a_fit_with_too_few_draws_to_reweight_says_so():
    fit = boc.load(Path(__file__).parent / "fixtures/format2/projection.nc")
    assert "too few draws" in str(boc.prior_sensitivity(fit, refit=False))
