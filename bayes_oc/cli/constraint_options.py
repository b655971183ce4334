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

CONSTRAINTS = ("snow_albedo", "snow_albedo_moments", "cox2018", "cropper2023", "portmann2025")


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


def read_constraint(table: str, columns: ConstraintColumns, layout: dict[str, Any]) -> Any:
    """The `ConstraintData` of a named data set or of a table."""
    x, y, obs, obs_sd = columns.x, columns.y, columns.obs, columns.obs_sd
    if table in CONSTRAINTS and not Path(table).is_file():
        o.refuse("to a named data set", **columns.given(without=("x",)), **layout)
        return getattr(boc.datasets, table)().select(predictors=x or None)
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
            model=columns.model_column,
            family=columns.family,
            observed_units=columns.obs_units,
        )
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    if columns.obs_units and not all(data.to_dataset()["predictor_units"].values):
        notify("--obs-units has no effect on a predictor whose column states no units.")
    words = f"{listed(data.predictors)} as X and {data.target} as Y, of {listed(data.models, 4)}"
    report_reading(path.name, f"{words} ({data.n_models} models)")
    return boc.ConstraintData.from_dataset(data.to_dataset().assign_attrs(source=path.name))
