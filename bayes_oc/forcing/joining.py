"""The one rule by which a pathway of forcing is joined to a fitted history.

A pathway is a Dataset with `doublings` of CO2, and perhaps volcanic `aerosol_depth`, by year. Its
level is taken as written. The fitted forcing holds to the join year, and what the two differ by
there fades over 20 years. These attributes say how a pathway is counted:

- `from_first_year`: it is not yet counted from the fit's zero, and `preindustrial` is its value
  in 1850. `measure` names the kind of column that it came from.
- `with_volcanic`: eruptions are part of `doublings`.
- `zero`: the user's word on the level, one of `ZEROS`.
- `scenario`: it is a named scenario. A table has a `source` instead.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from bayes_oc.errors import InputError, listed, notify
from bayes_oc.labelled.account import accounted, not_used
from bayes_oc.labelled.units import DOUBLING_FORCING, FORCING_IN_1850, FORCING_PER_DEPTH

Array = NDArray[Any]

ZEROS = ("1750", "1850", "match")
LATEST_YEAR, FADING_YEARS, LONGEST_STEP = 2300, 20, 10
_NOTABLE_GAP, _LARGEST_GAP, _MOST_DOUBLINGS, _ROUNDING = 0.125, 0.35, 6.0, 2e-4  # doublings
_DEEPEST_AEROSOL = 2.0
_KEPT = ("model", "emitted_as", "filled", "filled_from", "co2_offset")
_CARRIED = ("fair_warming", "aerosols")
"""Variables of a pathway that are not joined here."""
_FASTEST_CHANGE = 2.0
"""W m-2 in ten years, which is twice the most of SSP5-8.5."""
_MATCH = 'shift all of it to meet the fit with zero="match"'
_SETTLE = (
    'say what it is counted from with zero="1750" or "1850" (--zero), which keeps its level, or '
    f"{_MATCH}"
)


def _gap_in_words(given: Array, year: int) -> str:
    before, after = given[given < year], given[given > year]
    if not len(before) or not len(after):
        return f"after {before[-1]}" if len(before) else f"in: {year}"
    return f"in: {year}" if after[0] - before[-1] == 2 else f"between {before[-1]} and {after[0]}"


def every_year(given: Array, values: Array, years: Array, lacking: str) -> Array:
    """`values` in `years`, on straight lines between the `given` years, which are in order.

    Steps of up to ten years are a table's resolution. A longer one is a gap, and so is a hole in
    yearly values. `lacking` starts the message about a gap.
    """
    given, values = given[np.isfinite(values)], values[np.isfinite(values)]
    covered = np.isin(years, given)
    if len(steps := np.diff(given)):
        beside = np.pad(steps, 1, mode="reflect")
        is_hole = (beside[:-2] == 1) & (beside[2:] == 1)
        is_fine = np.r_[False, (steps <= LONGEST_STEP) & ~is_hole, False]
        covered |= is_fine[np.searchsorted(given, years)]
    if not covered.all():
        raise InputError(
            f"{lacking} {_gap_in_words(given, years[~covered][0])}. Give a value for every year, "
            f"or in steps of up to {LONGEST_STEP} years."
        )
    return np.asarray(np.interp(years, given, values))


def fading(years: Array, join_year: int) -> Array:
    """The share of an offset that is left in each year."""
    return np.asarray(np.clip(1 - (years - join_year) / FADING_YEARS, 0, 1))


def name_of(forcing: xr.Dataset) -> str:
    return str(forcing.attrs.get("scenario", forcing.attrs.get("source", "the pathway")))


def _checked(forcing: xr.Dataset, name: str) -> xr.Dataset:
    """The years that have a forcing, in order."""
    if not isinstance(forcing, xr.Dataset) or "doublings" not in forcing:
        raise InputError("A forcing is a scenario's name, a table, or a Dataset with 'doublings'.")
    years = forcing.indexes.get("year")
    if forcing["doublings"].dims != ("year",) or years is None or years.has_duplicates:
        raise InputError(f"{name} must have one value for each 'year'.")
    if years.dtype.kind not in "iuf" or (years % 1 != 0).any():
        raise InputError(f"The years of {name} must be whole numbers.")
    parts = [x for x in ("doublings", "aerosol_depth", "gas_cycles") if x in forcing]
    spare = [x for x in forcing.data_vars if x not in (*parts, *_CARRIED)]
    not_used(name, "variable", spare, "a pathway is its doublings and aerosol_depth", warn=True)
    used = forcing[parts].astype(float).assign_coords(year=years.astype(int)).sortby("year")
    used = used.isel(year=np.isfinite(used["doublings"].values))
    if not used.sizes["year"]:
        raise InputError(f"{name} has no forcing in any year.")
    return used.assign_attrs(forcing.attrs)


def _last_year(forcing: xr.Dataset, name: str, fitted_end: int, wanted: int | None) -> int:
    end = int(forcing["year"][-1])
    if wanted is not None:
        if wanted > min(end, LATEST_YEAR):
            raise InputError(f"{name} can be followed to {min(end, LATEST_YEAR)}, not to {wanted}.")
        return int(wanted)
    if "scenario" in forcing.attrs and "join_year" not in forcing.attrs:
        return min(end, fitted_end)
    if end > LATEST_YEAR:
        notify(f"{name} is followed to {LATEST_YEAR}, not to its end in {end}.")
    return min(end, LATEST_YEAR)


def _without_eruptions(forcing: xr.Dataset, fitted: xr.Dataset) -> Array:
    """The fit keeps its own volcanoes, so a total must not bring them in again."""
    if not forcing.attrs.get("with_volcanic"):
        return forcing["doublings"].values
    depth = np.interp(forcing["year"], fitted["year"], fitted["aerosol_depth"])
    return np.asarray(forcing["doublings"].values - depth * FORCING_PER_DEPTH / DOUBLING_FORCING)


def _zero(forcing: xr.Dataset, doublings: Array, fitted: xr.Dataset) -> tuple[float, str]:
    """What to subtract to count `doublings` as the fit does, and the reason in words."""
    attrs, stated = forcing.attrs, forcing.attrs.get("zero")
    measure = attrs.get("measure") if attrs.get("from_first_year") else "doublings"
    if stated == "1750" and measure != "co2_ppm":
        return FORCING_IN_1850 / DOUBLING_FORCING, "counted from 1750"
    if stated == "1850" and measure != "co2_ppm":
        return 0.0, "counted from 1850"
    if measure == "doublings":
        return 0.0, ""
    start, end = fitted["year"].values[[0, -1]]
    first = np.clip(forcing["year"].values[0], start, end)
    apart = (
        np.interp(first, forcing["year"], doublings) - fitted["doublings"].sel(year=first).item()
    )
    if "scenario" in attrs:
        return (attrs.get("preindustrial", apart) if start == 1850 else apart), ""
    if measure == "total" and abs(apart) < _ROUNDING:
        return 0.0, f"counted as the fit is, which it equals in {first}"
    own = fitted.attrs.get(f"zero_of_{measure}", attrs.get("preindustrial", apart))
    if measure == "co2_ppm":
        return own, f"counted from {2**own:.1f} ppm"
    if measure != "total":
        return own, ""
    if np.isclose(own, attrs["preindustrial"], atol=_ROUNDING):
        return own, "counted from 1750"
    return own, f"counted as the fit's own table is, from {DOUBLING_FORCING * own:z.2f} W m-2"


def _check_gap(name: str, gap: float, join_year: int, is_named: bool) -> None:
    """A large gap may be meant, or may be another zero or other units."""
    side = "above" if gap > 0 else "below"
    found = f"In {join_year} {name} is {DOUBLING_FORCING * abs(gap):.1f} W m-2 {side} the fit"
    settle = _MATCH if is_named else _SETTLE
    if abs(gap) > _LARGEST_GAP:
        raise InputError(
            f"{found}. Check its units: doublings since pre-industrial times, co2_ppm, or total "
            f"in W m-2. If they are right, {settle}."
        )
    if abs(gap) > _NOTABLE_GAP:
        phased = f"That is kept, and phased in over {FADING_YEARS} years"
        notify(f"{found}. {phased}. To settle it, {settle}.")


def _check_course(name: str, path: Array, join_year: int) -> None:
    """`path` has doublings from the join year on. A blank that was saved as 0 shows as a plunge."""
    if abs(path).max() > _MOST_DOUBLINGS:
        raise InputError(f"{name} reaches {abs(path).max():.1f} doublings of CO2: check its units.")
    lag = min(10, len(path) - 1)
    changes = DOUBLING_FORCING * (path[lag:] - path[:-lag])
    if abs(changes).max() > _FASTEST_CHANGE:
        start = int(abs(changes).argmax())
        notify(
            f"{name} changes by {changes[start]:+.1f} W m-2 in the ten years from "
            f"{join_year + start}, far faster than any standard scenario. Is a value a blank, or "
            "a code for a missing one?"
        )


def _note(name: str, join_year: int, offset: float, shift: float, counted: str) -> str:
    level = f", {counted}," if counted else ""
    change = f"an offset of {offset:+z.2f} W m-2 that fades by {join_year + FADING_YEARS}"
    if shift:
        change = f"a shift of {shift:+z.2f} W m-2 in every year"
    return f"{name}{level} joins the fitted forcing in {join_year}, with {change}."


@accounted
def joined_pathway(
    fitted: xr.Dataset,
    last_observed: int,
    forcing: xr.Dataset,
    name: str,
    last_year: int | None = None,
) -> xr.Dataset:
    """The fitted forcing up to the join year, and then `forcing`.

    The join year is `last_observed`, or the year before `forcing` starts if that is later. The
    attributes hold it, the fading `offset` and any lasting `shift` in W m-2, and a `note` of them.
    """
    used = _checked(forcing, name)
    given, (start, end) = used["year"].values, (int(x) for x in fitted["year"].values[[0, -1]])
    first, last = int(given[0]), _last_year(used, name, end, last_year)
    if first > end or last <= max(first, last_observed):
        raise InputError(
            f"{name} runs from {first} to {last}, which does not overlap the years that the fit "
            f"projects, {last_observed + 1}-{end}."
        )
    join_year, doublings = max(last_observed, first - 1), _without_eruptions(used, fitted)
    zero, counted = _zero(used, doublings, fitted)
    own_years = np.arange(max(first, join_year), last + 1)
    path = every_year(given, doublings - zero, own_years, f"{name} has no forcing")
    earlier = given[given <= join_year][:-1]
    not_used(name, "year", earlier, f"the fitted forcing holds to {join_year}")
    not_used(name, "year", given[given >= last][1:], f"the pathway is followed to {last}")
    if first > join_year:  # One step back along its own slope gives its level at the join.
        path = np.r_[2 * path[0] - path[1], path]

    years = np.arange(start, last + 1)
    joined = fitted[["doublings", "aerosol_depth"]].reindex(year=years, method="ffill").drop_attrs()
    later, gap, shift = (
        years > join_year,
        path[0] - joined["doublings"].values[join_year - start],
        0.0,
    )
    if used.attrs.get("zero") == "match":
        path, shift, gap = path - gap, -gap, 0.0
    elif "zero" not in used.attrs:
        _check_gap(name, gap, join_year, "scenario" in used.attrs)
    _check_course(name, path, join_year)
    future = {"doublings": path[1:] - gap * fading(years[later], join_year)}
    if "aerosol_depth" in used:
        lacking = f"{name} has no aerosol_depth"
        future["aerosol_depth"] = every_year(
            given, used["aerosol_depth"].values, years[later], lacking
        )
        if abs(future["aerosol_depth"]).max() > _DEEPEST_AEROSOL:
            raise InputError(f"The aerosol_depth of {name} is beyond 2: check its units.")
    for part, values in future.items():
        joined[part] = "year", np.r_[joined[part].values[~later], values]
    if "gas_cycles" in used:
        # Today's concentrations are known, so the members part only from the join.
        spread = used["gas_cycles"].reindex(year=years)
        joined["gas_cycles"] = (spread - spread.sel(year=join_year, drop=True)).where(
            spread["year"] > join_year, 0.0
        )
    if "fair_warming" in forcing:
        joined["fair_warming"] = forcing["fair_warming"].reindex(year=years)

    if join_year > last_observed:
        notify(f"{name} starts in {first}; until then the fitted scenario is followed.")
    if last < end and last_year is None:
        notify(f"{name} ends in {last}, and so does its projection; the fit goes on to {end}.")
    offset, shift = -DOUBLING_FORCING * float(gap), DOUBLING_FORCING * float(shift)
    note = [_note(name, join_year, offset, shift, counted), used.attrs.get("remarks", "")]
    kept = {x: used.attrs[x] for x in _KEPT if x in used.attrs}
    return joined.assign_attrs(
        kept,
        scenario=name,
        join_year=join_year,
        offset=offset,
        shift=shift,
        note=" ".join(note).strip(),
    )


def doublings_by_draw(pathway: xr.Dataset, warmth: Array) -> Array:
    """(draws, years). Members of the gas cycles, in order of their own warmth, go to draws by rank.

    A warmer world keeps more of its CO2 in the air. The rank is the same under every pathway, so
    draws stay paired.
    """
    doublings = pathway["doublings"].values
    if "gas_cycles" not in pathway:
        return np.broadcast_to(doublings, (len(warmth), len(doublings)))
    spread = pathway["gas_cycles"].transpose("member", "year").values
    share = (np.argsort(np.argsort(warmth)) + 0.5) / len(warmth)
    return np.asarray(doublings + spread[(share * len(spread)).astype(int)])


def warn_of_extrapolation(fitted: xr.Dataset, pathways: Sequence[xr.Dataset]) -> None:
    """One notice for all the pathways that leave the fitted forcing, and one for the years."""
    end, doublings = int(fitted["year"][-1]), fitted["doublings"].values
    least, most = DOUBLING_FORCING * doublings.min(), DOUBLING_FORCING * doublings.max()
    margin, outside = 0.05 * (most - least), []
    for pathway in pathways:
        low, high = DOUBLING_FORCING * np.quantile(pathway["doublings"].values, [0, 1])
        if high > most + margin or low < least - margin:
            outside.append(f"{name_of(pathway)} ({low:z.1f} to {high:.1f} W m-2)")
    if outside:
        notify(
            f"The forcing of {listed(outside)} goes outside the {least:z.1f} to {most:.1f} W m-2 "
            "of the fitted scenario, so the warming is an extrapolation."
        )
    if longer := [name_of(x) for x in pathways if x["year"][-1] > end]:
        notify(
            f"The forcing of {listed(longer)} goes beyond {end}, where the fitted runs end: later "
            "years are extrapolated."
        )
