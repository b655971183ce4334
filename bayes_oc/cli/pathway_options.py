"""The options that say how to read `--under`."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from bayes_oc.cli import flags as o
from bayes_oc.errors import InputError

if TYPE_CHECKING:
    import xarray as xr

_PANEL = "Pathways"
Under = Annotated[
    list[str] | None,
    Option(
        help="Also project under a scenario, such as ssp119 or cmip7-m, or under a table of "
        "forcing or of emissions; repeat for more.",
        rich_help_panel=_PANEL,
    ),
]
Until = Annotated[
    int | None, Option(help="The last year of each --under, at most 2300.", rich_help_panel=_PANEL)
]
UnderScenario = Annotated[
    list[str] | None,
    Option(
        help="A scenario of a table that has several; repeat for more. * stands for any text.",
        rich_help_panel=_PANEL,
    ),
]
UnderModel = Annotated[
    list[str] | None, Option(help="Likewise a model of an IAMC table.", rich_help_panel=_PANEL)
]
UnderVariable = Annotated[
    str | None,
    Option(help="The column or IAMC variable of forcing, or Emissions.", rich_help_panel=_PANEL),
]
UnderWhere = Annotated[
    list[str] | None,
    Option(help="COLUMN=LABEL picks other rows, such as quantile=0.5.", rich_help_panel=_PANEL),
]
Fill = Annotated[
    str | None,
    Option(
        help="The scenario that gives the species which emissions lack (default: ssp245).",
        rich_help_panel=_PANEL,
    ),
]
Zero = Annotated[
    str | None,
    Option(
        help="The year that a table's forcing is counted from, 1750 or 1850; or match, to shift it "
        "until it meets the fit.",
        rich_help_panel=_PANEL,
    ),
]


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


def read_under(
    under: list[str] | None,
    *,
    until: int | None = None,
    under_scenario: list[str] | None = None,
    under_model: list[str] | None = None,
    under_variable: str | None = None,
    under_where: list[str] | None = None,
    fill: str | None = None,
    zero: str | None = None,
    **layout: Any,
) -> "dict[str, xr.Dataset]":
    """The pathways, each under its name on the command line, or its scenario's if one was chosen.

    `layout` is the sheet, decimal mark and encoding, which go to the files that can use them.
    """
    choices = {
        "under_scenario": under_scenario,
        "under_model": under_model,
        "under_variable": under_variable,
        "under_where": under_where,
        "fill": fill,
        "zero": zero,
    }
    if not under:
        o.refuse("without --under", until=until, **choices)
        return {}
    from bayes_oc.forcing import scenarios

    if not (files := [x for x in under if not scenarios.is_named(x)]):
        o.refuse("to a named scenario", **choices)
    reading = o.given(
        scenario=under_scenario or None,
        model=under_model or None,
        variable=under_variable,
        where=o.pairs(under_where, "--under-where"),
        fill=fill,
        zero=zero,
    )
    found: dict[str, xr.Dataset] = {}
    for source in dict.fromkeys(under):
        own = reading | usable(layout, source) if source in files else {}
        if source in files and (under_scenario or under_model):
            pathways = scenarios.read_pathways(source, **own)
        else:
            pathways = {source: scenarios.one_pathway(source, **own)}
        if repeated := found.keys() & pathways.keys():
            raise InputError(f"Two pathways are called {repeated.pop()!r}: rename one.")
        found |= pathways
    return found
