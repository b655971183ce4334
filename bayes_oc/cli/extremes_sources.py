"""From the options of `extremes` and of `validate --method extremes` to a model."""

from pathlib import Path
from typing import Annotated, Any, NamedTuple

from typer import Option

import bayes_oc as boc
from bayes_oc.cli import flags as o
from bayes_oc.cli import sources
from bayes_oc.cli.groups import Group
from bayes_oc.cli.pathway_options import usable
from bayes_oc.errors import InputError, notify

NAMED = ("paris", "synthetic")
_GLOBAL_RECORDS = ("hadcrut4", "hadcrut5", "igcc")


class Extreme(Group):
    """Which extreme is studied."""

    panel = "Extremes"
    minima: Annotated[bool, Option("--minima", help="Each year's lowest, not highest.")] = False
    form: Annotated[
        str | None, Option(help="shift (default), as for temperature; or scale, as for rainfall.")
    ] = None
    days: Annotated[
        int | None, Option(help="For daily values, how many days in a row are averaged.")
    ] = None
    total: Annotated[bool, Option("--total", help="Take those days' sum, as for rainfall.")] = False
    missing_days: Annotated[
        int | None, Option(help="For daily values, how many days a year or season may lack.")
    ] = None
    forced: Annotated[
        bool, Option("--forced", help="Every global temperature is smooth already.")
    ] = False


class Files(NamedTuple):
    """The inputs, each a name or a path, and how to read the record."""

    runs: str | None
    observations: str | None = None
    warming: str | None = None
    families: Path | None = None
    reading: dict[str, Any] | None = None


def _has(table: Any, role: str) -> bool:
    from bayes_oc.labelled.names import RUN_LABELS, match_column

    names = list(getattr(table, "variables", table))
    return match_column(names, *RUN_LABELS.get(role, (role,))) is not None


def _read(name: str, layout: dict[str, Any], **reading: Any) -> Any:
    return boc.read_extremes(sources.existing(name, NAMED), **usable(layout, name), **reading)


def _tables(files: Files, layout: dict[str, Any]) -> tuple[Any, Any]:
    """The runs and the record, either of which may be None."""
    from bayes_oc.datasets.extremes import paris_tables

    reading, runs, record = files.reading or {}, None, None
    if files.runs == "paris":
        runs, record = paris_tables()
        o.refuse("to the record of Paris", **({} if files.observations else reading))
    elif files.runs is not None:
        runs = _read(files.runs, layout, **({} if files.observations else reading))
        if files.observations is None and not _has(runs, "model"):
            runs, record = None, runs
    if files.observations is not None:
        record = _read(files.observations, layout, **reading)
    return runs, record


def _global_temperature(name: str | None, record: Any, layout: dict[str, Any]) -> Any:
    from bayes_oc.io.observations import read_on_own_baseline
    from bayes_oc.io.tables.roles import Choices

    if name is not None and name.lower() in _GLOBAL_RECORDS:
        return getattr(boc.datasets, name.lower())()
    if name is not None:
        path = sources.existing(name, _GLOBAL_RECORDS)
        return read_on_own_baseline(path, None, Choices({}), **usable(layout, name))
    if record is None or (hasattr(record, "keys") and _has(record, "warming")):
        return None
    if hasattr(record, "keys"):
        notify("The record has no `warming`, so HadCRUT5's is used. --warming names another.")
    return boc.datasets.hadcrut5()


def read_data(files: Files, extreme: Extreme, season: str | None, layout: dict[str, Any]) -> Any:
    """The `ExtremesData` that the options describe."""
    from bayes_oc.datasets.extremes import PARIS_NAME

    if files.runs is None and files.observations is None:
        raise InputError("Give paris, synthetic, a table of runs, or --observations.")
    paths = files.runs, files.observations, files.warming
    taken = {name for path in paths for name in usable(layout, path)}
    o.refuse("to any of these files", **{x: layout[x] for x in layout.keys() - taken})
    options = extreme.given(without=("form",)) | o.given(season=season)
    if files.runs == "synthetic":
        others = files._replace(runs=None, reading=None)._asdict() | (files.reading or {})
        o.refuse("to the synthetic data", **others, **options)
        return boc.datasets.synthetic_extremes("rain" if extreme.form == "scale" else "heat")
    runs, record = _tables(files, layout)
    if files.runs == "paris" and files.observations is None:
        options["name"] = PARIS_NAME
    return boc.ExtremesData(
        runs,
        record,
        warming=_global_temperature(files.warming, record, layout),
        families=sources.families(files.families),
        **options,
    )


def validation_model(
    files: Files, extreme: Extreme, season: str | None, kappa: float | None, layout: dict[str, Any]
) -> Any:
    """The model for `validate --method extremes`."""
    if files.runs is None:
        raise InputError("--method extremes needs paris, synthetic, or a table of runs.")
    data = read_data(files, extreme, season, layout)
    if not data.models:
        raise InputError(f"{files.runs} has no column `model`, so there is none to hold out.")
    return boc.ExtremesModel(data, **o.given(form=extreme.form, kappa=kappa))
