"""The emissions of one scenario of an IAMC table, under FaIR's names and in its units."""

import re

import pandas as pd

from bayes_oc.errors import InputError, listed
from bayes_oc.io.scenarios import iamc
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
_ENERGY, _INDUSTRY = "energy", "industrialprocesses"
_CO2_SECTORS = {
    **dict.fromkeys(("afolu", "magiccafolu", "landuse", "biosphere"), LAND),
    **dict.fromkeys(
        ("energyandindustrialprocesses", "magiccfossilandindustrial", "fossilfuelsandindustry"),
        FOSSIL,
    ),
    **{"fossil": FOSSIL, "ffi": FOSSIL, _ENERGY: _ENERGY, _INDUSTRY: _INDUSTRY},
}
_TONNES = {"t": 1.0, "kt": 1e3, "Mt": 1e6, "Gt": 1e9, "kg": 1e-3, "Gg": 1e3, "Tg": 1e6, "Pg": 1e9}
_UNIT = re.compile(
    rf"({'|'.join(_TONNES)}) ?([\w-]*?) ?(?:(?:/|per) ?(?:yr|year|a|y)| (?:yr|year|a)\^?-1)"
)


def root_of(variable: str) -> str | None:
    """The branch of the variables that holds emissions: "Infilled|Emissions" of its "...|CH4".

    FaIR's own tables name the species alone, which counts as "Emissions".
    """
    parts = variable.split("|")
    if "emissions" in (keys := [key(x) for x in parts[:-1]]):
        return "|".join(parts[: keys.index("emissions") + 1])
    return "Emissions" if key(variable) in _NAMES else None


def _species(variable: str) -> tuple[str | None, list[str]]:
    """The species of a variable of emissions, if FaIR has it, and the sector that follows."""
    parts = [key(x) for x in variable.split("|")]
    parts = parts[parts.index("emissions") + 1 :] if "emissions" in parts else parts
    while len(parts) > 1 and parts[0] in _GROUPS:
        parts = parts[1:]
    if parts[0] == "co2" and len(parts) == 2 and parts[1] in _CO2_SECTORS:
        return _CO2_SECTORS[parts[1]], []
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


def _split_co2(found: dict[str, pd.Series]) -> None:
    """The total decides where there is one, as it may hold removals that no sector does."""
    energy, industry = found.pop(_ENERGY, None), found.pop(_INDUSTRY, None)
    if energy is not None and industry is not None:
        found.setdefault(FOSSIL, _sum(energy, industry))
    if TOTAL in found and LAND in found:
        found[FOSSIL] = _sum(found.pop(TOTAL), -found[LAND])
    elif TOTAL in found and FOSSIL in found:
        found[LAND] = _sum(found.pop(TOTAL), -found[FOSSIL])


def emissions_of(
    rows: pd.DataFrame, root: str, name: str
) -> tuple[dict[str, pd.Series], list[str]]:
    """Each species by year, and the variables that FaIR has no use for.

    CO2 is `FOSSIL` and `LAND`, or `TOTAL` if the table does not tell them apart. `AVIATION` is
    a part of NOx.
    """
    found: dict[str, pd.Series] = {}
    sources: dict[str, str] = {}
    in_sectors, unused = {}, []
    for variable in iamc.variables(rows.dropna(how="all")):
        if root_of(variable) != root:
            continue
        species, sector = _species(variable)
        if species is None:
            unused.append(variable)
        elif sector:
            in_sectors[species] = variable
        elif species in found:
            raise InputError(f"{name} has both {sources[species]} and {variable}: keep one.")
        else:
            found[species], sources[species] = _converted(rows, variable, species, name), variable
            if species in (_ENERGY, _INDUSTRY):
                in_sectors[TOTAL] = variable
    _split_co2(found)
    has_co2 = TOTAL in found or FOSSIL in found
    if partial := [
        x for s, x in in_sectors.items() if s not in found and not (s == TOTAL and has_co2)
    ]:
        raise InputError(
            f"{name} has sectors, such as {listed(partial)}, but not their total: add it."
        )
    if not found:
        raise InputError(f"{name} has no species that FaIR takes; it has: {listed(unused)}.")
    return found, unused
