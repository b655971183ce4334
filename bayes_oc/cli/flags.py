"""Options that several commands share, and their parsing."""

import re
from pathlib import Path
from typing import Annotated, Any

from typer import Option

from bayes_oc.errors import InputError

_OUTPUT, _TABLES, _SAMPLER, _OBSERVED = "Output", "Reading tables", "Sampler", "Observations"

Json = Annotated[
    bool, Option("--json", help="Print one JSON object and nothing else.", rich_help_panel=_OUTPUT)
]
Out = Annotated[
    Path | None,
    Option(help="A folder for the saved result, CSV, figures and report.", rich_help_panel=_OUTPUT),
]
Force = Annotated[
    bool, Option("--force", help="Overwrite files in that folder.", rich_help_panel=_OUTPUT)
]
Level = Annotated[float, Option(help="The probability of the intervals.")]
Seed = Annotated[int | None, Option(help="Fixes every random number.", rich_help_panel=_SAMPLER)]
Draws = Annotated[int | None, Option(help="Draws per chain.", rich_help_panel=_SAMPLER)]
Tune = Annotated[int | None, Option(help="Warm-up steps per chain.", rich_help_panel=_SAMPLER)]
Chains = Annotated[int | None, Option(help="Number of chains.", rich_help_panel=_SAMPLER)]
TargetAccept = Annotated[
    float | None, Option(help="Higher takes smaller steps.", rich_help_panel=_SAMPLER)
]
Sampler = Annotated[str | None, Option(help="nutpie (default) or pymc.", rich_help_panel=_SAMPLER)]
Sheet = Annotated[str | None, Option(help="The sheet of a workbook.", rich_help_panel=_TABLES)]
Decimal = Annotated[
    str | None, Option(help="The decimal mark, if it is in doubt.", rich_help_panel=_TABLES)
]
Dates = Annotated[
    str | None,
    Option(help="day-first or month-first, for dates such as 01/02/2004.", rich_help_panel=_TABLES),
]
Encoding = Annotated[
    str | None, Option(help="A legacy code page, such as cp1251.", rich_help_panel=_TABLES)
]

Column = Annotated[
    str | None, Option(help="The column or variable of observed values.", rich_help_panel=_TABLES)
]
Roles = Annotated[
    list[str] | None,
    Option(
        "--role",
        help="ROLE=COLUMN, for time, month, value, sd, half-width, lower or upper; repeatable.",
        rich_help_panel=_TABLES,
    ),
]
LimitsLevel = Annotated[
    float | None, Option(help="The probability within the file's limits.", rich_help_panel=_TABLES)
]
Units = Annotated[
    str | None, Option(help="Those of the file's values, such as degF.", rich_help_panel=_TABLES)
]
Where = Annotated[
    list[str] | None,
    Option(
        help="COLUMN=LABEL picks rows of a long table; repeat for more.", rich_help_panel=_TABLES
    ),
]

Ensemble = Annotated[
    str | None, Option(help="cmip5 (default), cmip6, synthetic, or your own file or folder.")
]
Scenario = Annotated[
    str | None, Option(help="rcp45, rcp85, ssp126, ssp245, ssp370, ssp585, or your own.")
]
Models = Annotated[str | None, Option(help="Model names separated by commas, or 'all'.")]
Forcing = Annotated[Path | None, Option(help="A table of forcing for your own ensemble.")]
Structure = Annotated[
    str | None,
    Option(help="paper (default), or extended, whose intervals hold in tests on held-out models."),
]
Families = Annotated[
    Path | None, Option(help="A table with the columns model and family, for your own ensemble.")
]
Regions = Annotated[
    list[str] | None,
    Option("--region", help="A region, such as MED; repeat for more. By default all."),
]
Season = Annotated[
    str | None,
    Option(help="Of regions: annual (default), months in a row such as DJF, or a month's name."),
]
Area = Annotated[
    str | None, Option(help="For Atlas files of several areas: land, sea or 'land and sea'.")
]
Executor = Annotated[
    str | None, Option(help="A number of processes, 'serial', or a Dask scheduler's address.")
]
Kappa = Annotated[
    float | None,
    Option(help="How much further from the ensemble reality may be than a model; 1 by default."),
]
PriorSet = Annotated[
    str | None, Option("--priors", help="Other priors by name: flat, lkj or wide.")
]
LastYear = Annotated[
    int | None, Option(help="The last observed year to use.", rich_help_panel=_OBSERVED)
]
Baseline = Annotated[
    str | None,
    Option(help="The observations' baseline, such as 1850-1900.", rich_help_panel=_OBSERVED),
]
ObservedSd = Annotated[
    float | None,
    Option(
        "--obs-sd", help="A year's error in °C, in place of the file's.", rich_help_panel=_OBSERVED
    ),
]

Predictors = Annotated[
    list[str] | None, Option("--x", help="A predictor's column; repeat for more.")
]
Target = Annotated[str | None, Option("--y", help="The column to constrain.")]
Observations = Annotated[
    list[float] | None, Option("--obs", help="The observation of each --x, in order.")
]
ObservationSds = Annotated[
    list[float] | None, Option("--obs-sd", help="The standard deviation of each --obs.")
]
ObservationUnits = Annotated[
    list[str] | None, Option("--obs-units", help="The units of each --obs, if not its column's.")
]
ModelColumn = Annotated[str | None, Option(help="The column of model names, if it is not found.")]


def given(**options: Any) -> dict[str, Any]:
    """The options that were set."""
    return {name: value for name, value in options.items() if value is not None}


def refuse(reason: str, **options: Any) -> None:
    """No option is ignored without a word."""
    if unused := [
        name
        for name, value in options.items()
        if value not in (None, [], ()) and value is not False
    ]:
        raise InputError(f"--{unused[0].replace('_', '-')} does not apply {reason}.")


def names(text: str | None) -> Any:
    if text is None or text.strip().lower() == "all":
        return text and "all"
    return [name.strip() for name in text.split(",") if name.strip()]


def pairs(given: list[str] | None, option: str) -> dict[str, str] | None:
    """Repeated NAME=VALUE."""
    parts = [[word.strip() for word in text.split("=", 1)] for text in given or ()]
    if any(len(part) != 2 for part in parts) or len({part[0] for part in parts}) < len(parts):
        raise InputError(
            f"{option} takes NAME=VALUE, each name once; got {', '.join(given or ())}."
        )
    return {part[0]: part[1] for part in parts} or None


def period(text: str | None, option: str) -> Any:
    """ "1850-1900" as years, or "2004-01-01:2004-01-31" as dates."""
    if text is None:
        return None
    if years := re.fullmatch(r"(-?\d{1,4})[-:\u2013](-?\d{1,4})", text.strip()):
        return int(years[1]), int(years[2])
    if option in ("--learn", "--validate") and text.count(":") == 1:
        return tuple(text.split(":"))
    raise InputError(f"{option} is a period such as 1850-1900; got {text!r}.")


def executor(text: str | None) -> Any:
    return int(text) if text and text.isdecimal() else text
