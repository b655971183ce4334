"""The emissions of one scenario of an IAMC table, under FaIR's names and in its units."""

import functools
import re
from collections.abc import Mapping

import pandas as pd

from bayes_oc.errors import InputError, listed, notify
from bayes_oc.io.scenarios import iamc
from bayes_oc.labelled.account import account_for, not_used
from bayes_oc.labelled.names import key

FOSSIL, LAND, TOTAL, AVIATION = "CO2 FFI", "CO2 AFOLU", "CO2", "NOx aviation"
_MINOR_GASES = (
    "C2F6 C3F8 C4F10 C5F12 C6F14 C7F16 C8F18 CCl4 CF4 CFC-11 CFC-113 CFC-114 CFC-115 CFC-12 CH2Cl2 "
    "CH3Br CH3CCl3 CH3Cl CHCl3 HCFC-141b HCFC-142b HCFC-22 HFC-125 HFC-134a HFC-143a HFC-152a "
    "HFC-227ea HFC-23 HFC-236fa HFC-245fa HFC-32 HFC-365mfc HFC-4310mee Halon-1211 Halon-1301 "
    "Halon-2402 NF3 SF6 SO2F2 c-C4F8"
)
_CARBON = {"co2": 1.0, "c": 44.009 / 12.011}
_AS_NITROGEN = dict.fromkeys(("n", "n2", "n2on"), 44.013 / 28.014)
# FaIR's unit of mass, and for each way to weigh a species, what turns it into FaIR's way.
_UNITS: dict[str, tuple[str, dict[str, float]]] = {
    **dict.fromkeys((FOSSIL, LAND, TOTAL), ("Gt", _CARBON | {"co2c": _CARBON["c"]})),
    "CH4": ("Mt", {"ch4": 1.0, "c": 16.043 / 12.011}),
    "N2O": ("Mt", {"n2o": 1.0, **_AS_NITROGEN}),
    "Sulfur": ("Mt", {"so2": 1.0, "s": 64.066 / 32.065}),
    "NOx": ("Mt", {"no2": 1.0, "nox": 1.0, "n": 46.006 / 14.007, "no": 46.006 / 30.006}),
    "NH3": ("Mt", {"nh3": 1.0, "n": 17.031 / 14.007}),
    "CO": ("Mt", {"co": 1.0, "c": 28.010 / 12.011}),
    "BC": ("Mt", {"bc": 1.0, "c": 1.0}),
    "OC": ("Mt", {"oc": 1.0, "c": 1.0}),
    "VOC": ("Mt", {"voc": 1.0, "nmvoc": 1.0}),
    **{gas: ("kt", {key(gas): 1.0}) for gas in _MINOR_GASES.split()},
    "HFC-4310mee": ("kt", {"hfc4310mee": 1.0, "hfc4310": 1.0}),
}
SPECIES = tuple(name for name in _UNITS if name != TOTAL)
_NAMES = {key(name): name for name in _UNITS} | {
    "so2": "Sulfur",
    "sox": "Sulfur",
    "sulphur": "Sulfur",
    "nmvoc": "VOC",
    "hfc4310": "HFC-4310mee",
}
_GROUPS = ("fgases", "montrealgases", "hfc", "pfc", "cfc", "hcfc")
_ENERGY, _INDUSTRY = "CO2 energy", "CO2 industrial processes"
_BESIDE_FOSSIL = {x: f"CO2 {x}" for x in ("other", "waste", "productuse", "othercaptureandremoval")}
"""Sectors of the IAMC's list that are no part of energy, industry or land."""
_CO2_SECTORS = {
    **dict.fromkeys(("afolu", "magiccafolu", "landuse", "biosphere"), LAND),
    **dict.fromkeys(
        ("energyandindustrialprocesses", "magiccfossilandindustrial", "fossilfuelsandindustry"),
        FOSSIL,
    ),
    **{"fossil": FOSSIL, "ffi": FOSSIL, "energy": _ENERGY, "industrialprocesses": _INDUSTRY},
    **_BESIDE_FOSSIL,
}
_STAGES = ("harmonized", "harmonised", "harmonizeddb", "unharmonized", "unharmonised", "infilled")
"""What aneris and others put after a variable's name."""
_BASKETS = {"kyotogases": "CH4", "fgases": "HFC-134a", "hfc": "HFC-134a", "pfc": "CF4"}
"""Sums in CO2-equivalents, each with a gas which shows that a table has their parts too."""
_NEGLIGIBLE = ("halon1202",)
_REMOVAL = re.compile(r"(carbon|co2)(dioxide)?(removal|sequestration)s?(\|[^|]*)?|cdr")
_ROUNDING = 0.5  # Gt CO2 a year
_NO_EMISSION = re.compile(r"pp[mbt]v?|m?W\W.*|Wm.*")
_TONNES = {"t": 1.0, "kt": 1e3, "Mt": 1e6, "Gt": 1e9, "kg": 1e-3, "Gg": 1e3, "Tg": 1e6, "Pg": 1e9}
_UNIT = re.compile(
    rf"({'|'.join(_TONNES)}) ?([\w-]*?) ?(?:(?:/|per) ?(?:yr|year|a|y)| (?:yr|year|a)\^?-1)"
)


def root_of(variable: str, unit: str = "") -> str | None:
    """The branch of the variables that holds emissions: "Infilled|Emissions" of its "...|CH4".

    A last word such as "Harmonized" belongs to the branch. FaIR's own tables name the species
    alone, which counts as "Emissions" unless its unit is that of a forcing or a concentration.
    """
    parts = variable.split("|")
    if "emissions" in (keys := [key(x) for x in parts[:-1]]):
        stage = parts[-1:] if key(parts[-1]) in _STAGES else []
        return "|".join([*parts[: keys.index("emissions") + 1], *stage])
    return "Emissions" if key(variable) in _NAMES and not _NO_EMISSION.fullmatch(unit) else None


def _path(variable: str) -> list[str]:
    """The keys of a variable's name within its branch."""
    parts = [key(x) for x in variable.split("|")]
    parts = parts[parts.index("emissions") + 1 :] if "emissions" in parts else parts
    return parts[:-1] if len(parts) > 1 and parts[-1] in _STAGES else parts


def _species(variable: str) -> tuple[str | None, list[str]]:
    """The species or main sector of CO2 that a variable is of, and the sector that follows."""
    parts = _path(variable)
    while len(parts) > 1 and parts[0] in _GROUPS:
        parts = parts[1:]
    if parts[0] == "co2" and len(parts) > 1 and parts[1] in _CO2_SECTORS:
        return _CO2_SECTORS[parts[1]], parts[2:]
    if parts[0] == "nox" and parts[-1] in ("aircraft", "aviation"):
        return AVIATION, []
    return _NAMES.get(parts[0]), parts[1:]


def _converted(rows: pd.DataFrame, variable: str, species: str, name: str) -> pd.Series:
    values, unit = iamc.row_of(rows, variable, name)
    mass, ways = _UNITS.get(species, _UNITS["NOx" if species == AVIATION else FOSSIL])
    found = _UNIT.fullmatch(" ".join(unit.split()))
    # With no substance named, CO2 could be weighed as carbon, and sulphur as S or as SO2.
    is_plain = len(set(ways.values())) == 1 or species in ("CH4", "CO")
    way = key(found[2]) or (next(iter(ways)) if is_plain else "") if found else ""
    if found is None or way not in ways:
        raise InputError(
            f"{name}: {variable} has the unit {unit!r}, which cannot be converted. Give a mass of "
            f"the substance itself in a year, such as '{mass} {next(iter(ways)).upper()}/yr'."
        )
    return values * (_TONNES[found[1]] / _TONNES[mass] * ways[way])


def _sum(first: pd.Series, second: pd.Series) -> pd.Series:
    """In the years of either, as far as both reach."""
    both = pd.concat([first, second], axis=1).sort_index()
    return both.interpolate("index", limit_area="inside").sum(axis=1, skipna=False).dropna()


def _add_up_co2(found: dict[str, pd.Series], name: str) -> list[str]:
    """Reduce CO2 to `FOSSIL` and `LAND`, or to `TOTAL`. Returns the sectors that were not needed.

    The total decides where there is one, as it may hold removals that no sector does.
    """
    parts = {x: found.pop(x) for x in (_ENERGY, _INDUSTRY) if x in found}
    beside = {x: found.pop(x) for x in _BESIDE_FOSSIL.values() if x in found}
    fossil = [FOSSIL] if FOSSIL in found else list(parts) * (len(parts) == 2)
    if fossil:
        sectors = [found.get(x, parts.get(x)) for x in fossil]
        found[FOSSIL] = functools.reduce(_sum, [*sectors, *beside.values()])
    needed = [*fossil, *beside] if fossil else []
    if TOTAL in found and LAND in found:
        rest = _sum(found.pop(TOTAL), -found[LAND])
        if fossil and (gap := _sum(rest, -found[FOSSIL]).abs()).max() > _ROUNDING:
            notify(
                f"{name}: its sectors of CO2 do not add up to its total, by {gap.max():.1f} Gt in "
                f"{gap.idxmax()}, counting only the IAMC's own sectors. The total is used."
            )
        found[FOSSIL], needed = rest, []
    elif TOTAL in found and fossil:
        found[LAND] = _sum(found.pop(TOTAL), -found[FOSSIL])
    return [x for x in (*parts, *beside, *fossil) if x not in needed]


def _uncounted(unused: Mapping[str, str], given: set[str]) -> list[str]:
    """The variables of these species or sectors that no row which is `given` takes in."""
    within = {_ENERGY: {FOSSIL, TOTAL}, _INDUSTRY: {FOSSIL, TOTAL}}
    within |= {x: {TOTAL} for x in (FOSSIL, LAND, *_BESIDE_FOSSIL.values())}
    return [x for x, whole in unused.items() if not given & {whole, *within.get(whole, ())}]


def _is_astray(variable: str, unit: str, given: set[str]) -> bool:
    """Whether a row outside every branch of emissions is a mass a year of a species that lacks."""
    species = _NAMES.get(key(variable.split("|")[-1]))
    is_mass = _UNIT.fullmatch(" ".join(unit.split())) is not None
    is_lacking = species not in given and not (species == TOTAL and FOSSIL in given)
    return species is not None and is_lacking and is_mass and root_of(variable, unit) is None


def _enter_unknown(source: str, unknown: list[str], found: Mapping[str, pd.Series]) -> list[str]:
    """Enter the variables that FaIR has no use for. Returns those that could have mattered."""
    paths, telling = {tuple(_path(x)) for x in unknown}, []
    for variable in unknown:
        path = _path(variable)
        has_parts = _BASKETS.get(path[-1].partition("(")[0]) in found
        is_part = any(tuple(path[:end]) in paths for end in range(1, len(path)))
        if not (has_parts or is_part or path[-1] in _NEGLIGIBLE):
            telling.append(variable)
    reason = "it is no single species that FaIR takes"
    not_used(source, "variable", telling, reason, warn=True)
    not_used(source, "variable", [x for x in unknown if x not in telling], reason)
    return telling


def emissions_of(
    rows: pd.DataFrame, root: str, name: str, source: str
) -> tuple[dict[str, pd.Series], list[str]]:
    """Each species by year, and the variables that could have mattered but FaIR has no use for.

    CO2 is `FOSSIL` and `LAND`, or `TOTAL` if the table does not tell them apart. `AVIATION` is
    a part of NOx. Every variable of `rows` is entered in the account of `source`.
    """
    found: dict[str, pd.Series] = {}
    variables: dict[str, str] = {}
    sectors, unknown, outside = {}, [], []
    with_values = iamc.units_by_variable(rows.dropna(how="all"))
    for variable, unit in with_values.items():
        species, sector = _species(variable)
        if root_of(variable, unit) != root:
            outside.append(variable)
        elif species is None:
            unknown.append(variable)
        elif sector:
            sectors[variable] = species
        elif species in found:
            raise InputError(f"{name} has both {variables[species]} and {variable}: keep one.")
        else:
            found[species], variables[species] = _converted(rows, variable, species, name), variable
    given = set(found)
    if (removal := _BESIDE_FOSSIL["othercaptureandremoval"]) in found and found[removal].max() > 0:
        raise InputError(f"{name}: {variables[removal]} is positive, but a removal is negative.")
    spare = {variables.pop(x): x for x in _add_up_co2(found, name)}
    if partial := _uncounted(sectors, given) or _uncounted(spare, given - set(spare.values())):
        raise InputError(
            f"{name} has sectors, such as {listed(partial)}, but not their total: add it."
        )
    if not found:
        raise InputError(f"{name} has no species that FaIR takes; it has: {listed(unknown)}.")
    removals = [x for x in outside if _REMOVAL.fullmatch(key(x)) and TOTAL not in given]
    not_used(source, "variable", removals, "a removal counts only within Emissions|CO2", warn=True)
    others = [x for x in outside if x not in removals]
    # A row such as Emission|CH4, whose species would be filled from elsewhere in its place.
    astray = [x for x in others if _is_astray(x, with_values[x], given)]
    not_used(source, "variable", astray, f"it is not in {root}", warn=True)
    not_used(source, "variable", [x for x in others if x not in astray], f"it is not in {root}")
    not_used(source, "variable", [*sectors, *spare], "it is a part of a total that is used")
    empty = [x for x in iamc.variables(rows) if x not in with_values]
    account_for(
        source, "variable", empty, dict.fromkeys(variables.values(), "emissions"), "it is blank"
    )
    return found, _enter_unknown(source, unknown, found)
