"""From the arguments of `constrain` and `validate` to the data of an emergent constraint."""

from pathlib import Path
from typing import Annotated, Any

from typer import Option

import bayes_oc as boc
from bayes_oc.cli import flags as o
from bayes_oc.cli import sources
from bayes_oc.cli.groups import Group
from bayes_oc.cli.reading_options import Where
from bayes_oc.errors import InputError, listed, notify, report_reading

CONSTRAINTS = (
    "snow_albedo",
    "snow_albedo_moments",
    "cox2018",
    "cropper2023",
    "portmann2025",
    "fredriksen2023",
    "simpson2021",
    "simpson2021-cmip5",
    "simpson2021-cmip6",
)
_PER_X = "a number or a column, for each --x"


class ConstraintColumns(Group):
    panel = "A constraint's table"
    x: Annotated[list[str] | None, Option("--x", help="A predictor's column; repeat for more.")] = (
        None
    )
    y: Annotated[str | None, Option("--y", help="The column to constrain.")] = None
    obs: Annotated[list[float] | None, Option(help="The observation of each --x, in order.")] = None
    obs_sd: Annotated[list[float] | None, Option(help="The standard deviation of each --obs.")] = (
        None
    )
    obs_units: Annotated[
        list[str] | None, Option(help="The units of each --obs, if not its column's.")
    ] = None
    model_column: Annotated[
        str | None, Option(help="The column of model names, if it is not found.")
    ] = None
    family: Annotated[str | None, Option(help="The column of model families.")] = None
    where: Where = None
    x_sd: Annotated[
        list[str] | None, Option("--x-sd", help=f"One run's internal variability in X: {_PER_X}.")
    ] = None
    y_sd: Annotated[
        str | None, Option("--y-sd", help="That in Y. By default both come from the runs.")
    ] = None
    xy_correlation: Annotated[
        list[str] | None, Option(help=f"The correlation of a run's errors in X and Y: {_PER_X}.")
    ] = None
    n_runs: Annotated[
        str | None, Option(help="For a table of means: the runs in each, a number or a column.")
    ] = None
    obs_includes_variability: Annotated[
        bool, Option("--obs-includes-variability", help="--obs-sd includes internal variability.")
    ] = False
    obs_excludes_variability: Annotated[
        bool, Option("--obs-excludes-variability", help="--obs-sd is of the measurement alone.")
    ] = False


def _number_or_column(text: str) -> float | str:
    try:
        return float(text)
    except ValueError:
        return text


def _stated(columns: ConstraintColumns) -> dict[str, Any]:
    """The keywords of `from_table` that describe the models."""
    keywords: dict[str, Any] = {"model": columns.model_column}
    count = len(set(columns.x or ()))
    for name in ("x_sd", "y_sd", "xy_correlation", "n_runs"):
        if isinstance(given := getattr(columns, name), str):
            keywords[name] = _number_or_column(given)
        elif given and len(given) != count:
            flag = name.replace("_", "-")
            raise InputError(f"Give one --{flag} per --x; got {count} --x and {len(given)}.")
        elif given:
            keywords[name] = list(map(_number_or_column, given))
    return keywords


def _includes_variability(columns: ConstraintColumns) -> bool | None:
    includes, excludes = columns.obs_includes_variability, columns.obs_excludes_variability
    if includes and excludes:
        raise InputError("Give --obs-includes-variability or --obs-excludes-variability, not both.")
    return includes if includes or excludes else None


def _named(table: str) -> Any:
    """The data set of this name, unless a file has it; else None."""
    if table not in CONSTRAINTS or Path(table).is_file():
        return None
    name, *ensemble = table.split("-")
    return getattr(boc.datasets, name)(*ensemble)


def _from_file(data: Any, path: Path, name: str = "") -> Any:
    words = f"{listed(data.predictors)} as X and {data.target} as Y, of {listed(data.models, 4)}"
    runs = data.to_dataset().get("runs")
    count = "" if runs is None else f", {runs.notnull().any('variable').sum().item()} runs"
    report_reading(path.name, f"{words} ({data.n_models} models{count})")
    attrs = {"source": path.name, "name": name or path.name}
    return boc.ConstraintData.from_dataset(data.to_dataset().assign_attrs(attrs))


def read_test_ensemble(
    table: str,
    where: list[str] | None,
    like: Any,
    columns: ConstraintColumns,
    layout: dict[str, Any],
) -> Any:
    """The `ConstraintData` of another ensemble, whose table has the columns of the first."""
    from bayes_oc.constraints.other_ensemble import unobserved
    from bayes_oc.io.tables.reader import load_table

    if (named := _named(table)) is not None:
        o.refuse("to a named data set", test_where=where)
        return named
    path = sources.existing(table, CONSTRAINTS)
    read = load_table(path, **layout).where(o.pairs(where, "--test-where"))
    try:
        return _from_file(
            unobserved(read.frame, like, **_stated(columns)), path, listed(where or ())
        )
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def read_constraint(table: str, columns: ConstraintColumns, layout: dict[str, Any]) -> Any:
    """The `ConstraintData` of a named data set or of a table."""
    x, y, obs, obs_sd = columns.x, columns.y, columns.obs, columns.obs_sd
    if table in CONSTRAINTS and not Path(table).is_file():
        o.refuse("to a named data set", **columns.given(without=("x",)), **layout)
        return _named(table).select(predictors=x or None)
    from bayes_oc.io.tables.reader import load_table

    path = sources.existing(table, CONSTRAINTS)
    if not (x and y and obs and obs_sd):
        raise InputError("A table needs --x, --y, --obs and --obs-sd (0 for an exact observation).")
    if len(x) == 1 and len(obs) == len(obs_sd) > 1:
        notify(
            f"The {len(obs)} values of --obs are combined as independent observations of {x[0]}."
        )
        x = x * len(obs)
    if not len(x) == len(obs) == len(obs_sd):
        raise InputError(
            f"Give one --obs and one --obs-sd per --x; got {len(x)} --x, "
            f"{len(obs)} --obs and {len(obs_sd)} --obs-sd."
        )
    read = load_table(path, **layout).where(o.pairs(columns.where, "--where"))
    for column in (*x, y):
        read.numbers(read.require(column))
    distinct = list(dict.fromkeys(x))
    values, sds = (
        [[v for v, name in zip(given, x, strict=True) if name == one] for one in distinct]
        for given in (obs, obs_sd)
    )
    try:
        data = boc.ConstraintData.from_table(
            read.frame,
            distinct,
            y,
            values,
            sds,
            family=columns.family,
            observed_units=columns.obs_units,
            observed_includes_variability=_includes_variability(columns),
            **_stated(columns),
        )
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    if columns.obs_units and not all(data.to_dataset()["predictor_units"].values):
        notify("--obs-units has no effect on a predictor whose column states no units.")
    return _from_file(data, path, listed(columns.where or ()))
