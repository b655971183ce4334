"""The options that say how to read `--under`."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from bayes_oc.cli import flags as o
from bayes_oc.cli.groups import Group
from bayes_oc.errors import InputError

if TYPE_CHECKING:
    import xarray as xr


class PathwayOptions(Group):
    panel = "Pathways"
    under: Annotated[
        list[str] | None,
        Option(
            help="Also project under a scenario, such as ssp119, ssp119-emissions or cmip7-m, "
            "or under a table of forcing or of emissions; repeat for more.",
        ),
    ] = None
    until: Annotated[int | None, Option(help="The last year of each --under, at most 2300.")] = None
    under_scenario: Annotated[
        list[str] | None,
        Option(
            help="A scenario of a table that has several; repeat for more. * stands for any text.",
        ),
    ] = None
    under_model: Annotated[list[str] | None, Option(help="Likewise a model of an IAMC table.")] = (
        None
    )
    under_variable: Annotated[
        str | None,
        Option(help="The column or IAMC variable of forcing, or Emissions."),
    ] = None
    under_where: Annotated[
        list[str] | None,
        Option(help="COLUMN=LABEL picks other rows, such as quantile=0.5."),
    ] = None
    fill: Annotated[
        str | None,
        Option(
            help="The scenario that gives the species which emissions lack (default: ssp245); or "
            "nearest, for the most similar one.",
        ),
    ] = None
    zero: Annotated[
        str | None,
        Option(
            help="The year that a table's forcing is counted from, 1750 or 1850; or match, to "
            "shift it until it meets the fit.",
        ),
    ] = None


def _is_workbook(path: str) -> bool:
    return Path(path).suffix.lower() in (".xlsx", ".xlsm")


def usable(layout: dict[str, Any], source: str | None) -> dict[str, Any]:
    """Those of --sheet, --decimal and --encoding that apply to this source."""
    if source is None or not Path(source).is_file():
        return {}
    return {name: x for name, x in layout.items() if name != "sheet" or _is_workbook(source)}


def for_observations(
    layout: dict[str, Any], observations: str | None, under: Sequence[str] | None
) -> dict[str, Any]:
    """What they can use, and what no pathway can, so that it is refused there."""
    taken = {name for source in under or () for name in usable(layout, source)}
    return {name: x for name, x in layout.items() if name not in taken} | usable(
        layout, observations
    )


def read_under(options: PathwayOptions, layout: dict[str, Any]) -> "dict[str, xr.Dataset]":
    """The pathways, each under its name on the command line, or its scenario's if one was chosen.

    `layout` is the sheet, decimal mark and encoding, which go to the files that can use them.
    """
    if not options.under:
        o.refuse("without --under", **options.given())
        return {}
    from bayes_oc.forcing import scenarios

    if not (files := [x for x in options.under if not scenarios.is_named(x)]):
        general = ("under", "until", *["zero"] * (options.zero == "match"))
        o.refuse("to a named scenario", **options.given(without=general))
    reading = o.given(
        scenario=options.under_scenario or None,
        model=options.under_model or None,
        variable=options.under_variable,
        where=o.pairs(options.under_where, "--under-where"),
        fill=options.fill,
        zero=options.zero,
    )
    found: dict[str, xr.Dataset] = {}
    for source in dict.fromkeys(options.under):
        own = reading | usable(layout, source) if source in files else {}
        own |= o.given(last_year=options.until, zero="match" if options.zero == "match" else None)
        if source in files and (options.under_scenario or options.under_model):
            pathways = scenarios.read_pathways(source, **own)
        else:
            pathways = {source: scenarios.one_pathway(source, **own)}
        if repeated := found.keys() & pathways.keys():
            raise InputError(f"Two pathways are called {repeated.pop()!r}: rename one.")
        found |= pathways
    return found
