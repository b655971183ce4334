"""Options that several commands share, and their parsing."""

import re
from pathlib import Path
from typing import Annotated, Any

from typer import Option

from bayes_oc.cli.groups import Group
from bayes_oc.errors import InputError

Level = Annotated[float, Option(help="The probability of the intervals.")]
Seed = Annotated[int | None, Option(help="Fixes every random number.")]
Scenario = Annotated[
    str | None, Option(help="rcp45, rcp85, ssp126, ssp245, ssp370, ssp585, or your own.")
]
Families = Annotated[
    Path | None, Option(help="A table with the columns model and family, for your own ensemble.")
]
Executor = Annotated[
    str | None, Option(help="A number of processes, 'serial', or a Dask scheduler's address.")
]
LastYear = Annotated[int | None, Option(help="The last observed year to use.")]


class Sampling(Group):
    panel = "Sampler"
    seed: Seed = None
    draws: Annotated[int | None, Option(help="Draws per chain.")] = None
    tune: Annotated[int | None, Option(help="Warm-up steps per chain.")] = None
    chains: Annotated[int | None, Option(help="Number of chains.")] = None
    target_accept: Annotated[float | None, Option(help="Higher takes smaller steps.")] = None
    sampler: Annotated[str | None, Option(help="nutpie (default) or pymc.")] = None

    @property
    def keywords(self) -> dict[str, Any]:
        """What `fit` takes after the seed."""
        return self.given(without=("seed",))


class EnsembleOptions(Group):
    panel = "Ensemble"
    ensemble: Annotated[
        str | None, Option(help="cmip5 (default), cmip6, synthetic, or your own file or folder.")
    ] = None
    scenario: Annotated[
        str | None,
        Option(
            help="rcp45 (default with cmip5), rcp85, ssp126, ssp245 (default with cmip6), ssp370, "
            "ssp585, or your own."
        ),
    ] = None
    models: Annotated[
        str | None,
        Option(
            help="Model names separated by commas, or 'all'. By default 13 of cmip5, 16 of cmip6, "
            "or all of your own."
        ),
    ] = None
    forcing: Annotated[Path | None, Option(help="A table of forcing for your own ensemble.")] = None
    families: Families = None


class EnergyBalanceOptions(Group):
    panel = "Energy balance model"
    structure: Annotated[
        str | None,
        Option(
            help="paper (default), or extended, whose intervals hold in tests on held-out models."
        ),
    ] = None
    kappa: Annotated[
        float | None,
        Option(
            help="How much further from the ensemble reality may be than a model; 1 by default."
        ),
    ] = None
    priors: Annotated[str | None, Option(help="Other priors by name: flat, lkj or wide.")] = None
    heat: Annotated[
        str | None,
        Option(help="Observed heat content or energy imbalance as evidence: igcc, or a file."),
    ] = None
    free_aerosols: Annotated[
        bool, Option("--free-aerosols", help="Learn the size of aerosol forcing from the record.")
    ] = False


class RegionOptions(Group):
    panel = "Regions"
    region: Annotated[
        list[str] | None, Option(help="A region, such as MED; repeat for more. By default all.")
    ] = None
    season: Annotated[
        str | None,
        Option(
            help="Of regions: annual (default), months in a row such as DJF, or a month's name."
        ),
    ] = None
    area: Annotated[
        str | None, Option(help="For Atlas files of several areas: land, sea or 'land and sea'.")
    ] = None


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
