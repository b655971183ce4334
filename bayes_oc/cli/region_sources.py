"""From the arguments of `krige` and `validate` to the runs and observations of regions."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

import bayes_oc as boc
from bayes_oc.cli import flags as o
from bayes_oc.cli import sources as inputs
from bayes_oc.cli.pathway_options import usable
from bayes_oc.cli.reading_options import SeriesMeaning
from bayes_oc.errors import InputError, listed, notify
from bayes_oc.labelled.names import key

if TYPE_CHECKING:
    import xarray as xr

    from bayes_oc.kriging.data.kriging_data import KrigingData
    from bayes_oc.kriging.model.kriging_model import KrigingModel

NAMED = ("france", "atlas", "synthetic")
WORLD = "world"


class Reading(SeriesMeaning):
    """These are for the regions' files of observations, or for the globe's if no region has one."""

    column: Annotated[
        list[str] | None,
        Option(help="The column or variable of the regions' observations, or REGION=COLUMN."),
    ] = None
    outline: Annotated[
        list[str] | None,
        Option(help="REGION=FILE: GeoJSON or a shapefile, for gridded observations of a region."),
    ] = None
    cells: Annotated[
        str | None,
        Option(help="Count a grid's cells by their centre (default), or by their share inside."),
    ] = None


def _by_region(given: list[str] | None, regions: list[str], option: str) -> dict[str, str]:
    """REGION=VALUE is that region's, and a bare value is that of all the others."""
    bare = [text for text in given or () if "=" not in text]
    named = o.pairs([text for text in given or () if "=" in text], option) or {}
    if len(bare) > 1 or (bare and not set(regions) - set(named)):
        raise InputError(f"{option} is given more than once for a file: write REGION=VALUE.")
    return dict.fromkeys(regions if bare else (), "".join(bare)) | named


def _from_grid(
    region: str, path: Path, season: str, column: str | None, outline: str | None, reading: Reading
) -> "xr.Dataset":
    from bayes_oc.io.outlines import ar6_regions

    if outline is None and region != WORLD and region.upper() not in ar6_regions():
        raise InputError(
            f"{path} is a grid, and {region} is not an AR6 region: give --outline {region}=FILE."
        )
    return boc.regional_mean(
        path,
        outline or region,
        variable=column,
        season=season,
        **o.given(cells=reading.cells, units=reading.units),
    )


def _from_series(
    region: str,
    path: Path,
    season: str,
    column: str | None,
    reading: Reading,
    layout: dict[str, Any],
) -> "xr.Dataset":
    from bayes_oc.io.local_records import read_regional_record
    from bayes_oc.io.tables.roles import Choices

    roles = (o.pairs(reading.role, "--role") or {}) | o.given(value=column)
    choices = Choices(roles, reading.limits_level, reading.units, season, place=region)
    where = o.pairs(reading.where, "--where")
    return read_regional_record(path, choices, where, **usable(layout, str(path)))


def sources_of(given: list[str] | None, chosen: list[str] | None = None) -> dict[str, str]:
    """The name or path of each region's observations. A bare one is the globe's."""
    from bayes_oc.io.experiments import with_world

    bare = [x for x in given or () if "=" not in x or Path(x).is_file()]
    if len(bare) > 1:
        raise InputError(
            f"{listed(bare)} would all be the globe's: write a region's as REGION=FILE."
        )
    named = [f"{WORLD}={x}" if x in bare else x for x in given or ()]
    pairs = o.pairs(named, "--observations") or {}
    sources = dict(zip(with_world(pairs), pairs.values(), strict=True))
    if unused := [x for x in sources if chosen and key(x) not in map(key, (*chosen, WORLD))]:
        raise InputError(
            f"The observations of {listed(unused)} would not be used: add --region {unused[0]}."
        )
    lacking = [x for x in chosen or () if key(x) not in map(key, (*sources, WORLD))]
    if lacking and bare and Path(bare[0]).is_file():
        notify(
            f"{Path(bare[0]).name} is taken as the globe's, and {listed(lacking)} has no "
            f"observations. If it is a region's, write --observations {lacking[0]}={bare[0]}; "
            f"{WORLD}={bare[0]} confirms that it is not."
        )
    return sources


def observed(
    sources: dict[str, str], season: str | None, reading: Reading, layout: dict[str, Any]
) -> "dict[str, xr.Dataset]":
    """Each region's means over the season. The globe's are annual."""
    from bayes_oc.io.local_records import is_gridded

    files = {name: Path(x) for name, x in sources.items() if Path(x).is_file()}
    own = [name for name in files if name != WORLD] or list(files)
    grids = [name for name, path in files.items() if is_gridded(path)]
    o.refuse(
        "without a file of observations",
        column=not files and reading.column,
        units=not files and reading.units,
    )
    o.refuse(
        "without gridded observations",
        cells=not grids and reading.cells,
        outline=not grids and reading.outline,
    )
    columns = _by_region(reading.column, own, "--column")
    outlines = _by_region(reading.outline, [x for x in grids if x != WORLD], "--outline")
    if odd := set(columns) - set(files):
        raise InputError(f"--column names {listed(odd)}, which has no file of observations.")
    if odd := set(outlines) - set(grids):
        raise InputError(f"--outline names {listed(odd)}, which has no gridded observations.")
    if not set(own) - set(grids):
        of_series = {x: getattr(reading, x) for x in ("role", "limits_level", "where")}
        o.refuse(
            "to gridded observations" if own else "without a file of observations", **of_series
        )
    found = {}
    for name, source in sources.items():
        months = "annual" if name == WORLD else season or "annual"
        applied = reading if name in own else Reading(cells=reading.cells)
        if name in grids:
            choices = columns.get(name), outlines.get(name), applied
            found[name] = _from_grid(name, files[name], months, *choices)
        elif name in files:
            found[name] = _from_series(
                name, files[name], months, columns.get(name), applied, layout
            )
        else:
            found[name] = inputs.observations(source, None, None, None)
            if name != WORLD:
                raise InputError(f"{source} is a series of the globe, not of {name}.")
    return found


def regions(
    name: str,
    scenario: str | None,
    chosen: list[str] | None,
    seen: "dict[str, xr.Dataset] | None" = None,
    *,
    season: str | None = None,
    natural: bool = True,
    families: Path | None = None,
    area: str | None = None,
    forcing: str | None = None,
    **layout: Any,
) -> "KrigingData":
    """`name` is a data set's or a path."""
    seen, given = dict(seen or {}), o.given(scenario=scenario, season=season)
    if name in NAMED and not Path(name).is_file():
        own: dict[str, Any] = {"families": families, "area": area, "forcing": forcing, **layout}
        o.refuse("to a named data set", no_natural=not natural, **own)
        o.refuse(f"to {name}, which has its own", observations=name != "atlas" and list(seen))
        if name == "atlas":
            data = boc.datasets.atlas(regions=chosen or None, observations=seen, **given)
        elif name == "france":
            data = boc.datasets.france(**given)
        else:
            o.refuse("to synthetic, which has its own", **given)
            data = boc.datasets.synthetic_region()
    else:
        runs = boc.read_regions(inputs.existing(name, NAMED), area=area, **given, **layout)
        if WORLD not in seen:
            notify("The globe is constrained by HadCRUT5; give --observations for another series.")
            seen[WORLD] = boc.datasets.hadcrut5()
        data = boc.KrigingData(
            runs,
            seen,
            natural=None if natural else False,
            families=inputs.families(families),
            forcing=forcing,
        )
    return data.select(chosen) if chosen else data


def validation_model(
    name: str | None,
    scenario: str | None,
    chosen: list[str] | None,
    last_year: int | None,
    under: list[str] | None,
    **options: Any,
) -> "tuple[KrigingModel, dict[str, xr.Dataset]]":
    """The model to test, and the runs of the other scenarios. `options` are those of `regions`."""
    from bayes_oc.checks.perfect_model_inputs import flag_unscored, observed_until

    if name is None:
        raise InputError("Name the runs to test: atlas, france or a path.")
    data = regions(name, scenario, chosen, **options).to_dataset()
    if last_year is not None:
        data = observed_until(data, last_year)
    # Periods carry the scenario's name as it is spelled here.
    data.attrs["scenario"] = scenario or key(data.attrs.get("scenario", "runs"))
    others = {
        other: regions(name, other, chosen, **options).to_dataset()
        for other in under or ()
        if key(other) != key(data.attrs["scenario"])
    }
    for other, runs in others.items():
        if runs["temperature"].equals(data["temperature"]):
            raise InputError(
                f"{name} has the runs of one scenario, and none of {other} to predict."
            )
        flag_unscored(data, runs, other)
    return boc.KrigingModel(boc.KrigingData.from_dataset(data)), others
