"""Each column's role in a table of one series, from positive evidence alone."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtri

from bayes_oc.errors import InputError, check_level, listed, notify, unknown
from bayes_oc.io.tables import headers as headers
from bayes_oc.io.tables.dates import Times
from bayes_oc.io.tables.headers import Header
from bayes_oc.io.tables.reader import Table
from bayes_oc.io.tables.stated_units import check_is_temperature, kelvins_in
from bayes_oc.io.tables.times import read_times
from bayes_oc.labelled import units
from bayes_oc.labelled.account import not_used
from bayes_oc.labelled.seasons import season_months, season_name

NAMEABLE = ("time", "month", "value", "sd", "half-width", "lower", "upper")
_VALUE_WORDS = {"anomaly", "anomalies", "temperature", "temp", "value", "tas", "gmst", "gsat"}
_VALUE_WORDS |= {"mean", "median", "best", "estimate", "central", "data", "t2m", "observed"}
_GENERAL_WORDS = _VALUE_WORDS | {"total", "combined", "global", "annual", "surface", "air"}
_ERRORS = ("lower", "upper", "sd", "variance", "half-width")
_IMPLAUSIBLE_ERROR = 5
"""In standard deviations of the series itself."""


class NoSeriesError(InputError):
    """The table has no one column that is evidently the series."""


@dataclass
class Choices:
    """What the user has said about a table; see `read_observations`."""

    roles: Mapping[str, str] = field(default_factory=dict)
    level: float | None = None
    units: str | None = None
    season: str = "annual"
    place: str | None = None
    """A column of this name is the value, in a table of several series."""
    own_errors: bool = True
    """False if the user gives an sd in place of the file's."""

    def __post_init__(self) -> None:
        self.roles = {role.replace("_", "-"): name for role, name in self.roles.items()}
        for role in self.roles:
            if role not in NAMEABLE:
                raise unknown("role", role, NAMEABLE)
        self.season = season_name(season_months(self.season))
        if self.level is not None:
            check_level(self.level)


@dataclass
class Series:
    """A value and its sd for each row, in kelvins, and the role that each column had."""

    name: str
    times: Times
    values: NDArray[Any]
    sd: NDArray[Any]
    roles: dict[str, str]
    members: NDArray[Any] | None = None
    coverage_sd: NDArray[Any] | None = None
    units: str = "°C"
    """Those that the file or the user gave, in words; nothing if neither did."""
    season: str = ""
    """What the values are means of, if their header says."""


def role_with_units(role: str, units_in_words: str) -> str:
    return f"{role} ({units_in_words or 'no units given, taken as °C'})"


def is_numeric(table: Table, column: str) -> bool:
    """Also if a slip, which `Table.numbers` will name, has left the column as text."""
    if table.frame[column].dtype.kind in "if":
        return True
    cells = table.frame[column].dropna()
    numbers = cells.astype(str).str.fullmatch(r"[-+]?[\d.,]+(e[-+]?\d+)?|\([\d.,]+\)")
    return bool(2 * numbers.sum() >= max(len(cells), 1))


def _parsed(table: Table, column: str) -> Header:
    """A word such as "index" or "station" makes an identifier only if the values bear it out."""
    header = headers.parse(column)
    if header.role == "identifier" and not headers.SURE_IDENTIFIERS & set(header.name):
        values = table.numbers(column)
        if np.nanmax(values % 1, initial=0) and len(np.unique(values)) > len(values) / 4:
            return replace(header, role="value")
    return header


def _value_column(table: Table, parsed: dict[str, Header], season: str) -> str | None:
    values = [name for name, header in parsed.items() if header.role == "value"]
    if len({headers.season(name) for name in values} - {""}) > 1 or season != "annual":
        values = [name for name in values if headers.season(name) == season] or values
    candidates = [name for name in values if not headers.is_smoothed(name)] or values
    evident = [
        name
        for name in candidates
        if (words := set(parsed[name].name)) <= _GENERAL_WORDS
        and (words & _VALUE_WORDS or not words)
    ]
    if len(candidates) == 1 or len(evident) == 1:
        return (evident or candidates)[0]
    # An anomaly beside its absolute temperature is one series.
    gaps = [table.numbers(name) - table.numbers(evident[0]) for name in evident[1:]]
    return evident[0] if gaps and all(np.nanstd(gap) < 0.01 for gap in gaps) else None


def _companions(value: Header, parsed: dict[str, Header]) -> list[Header]:
    """The limits and errors of `value`: those that bear its name, or else those that bear none."""
    errors = [x for x in parsed.values() if x.role in _ERRORS]
    own = set(value.name) - _GENERAL_WORDS
    named = [x for x in errors if x.name and set(x.name) - _GENERAL_WORDS == own]
    others = {x.name for x in parsed.values() if x.role == "value" and x.name != value.name}
    named = [x for x in named if x.name not in others]
    plain = [x for x in errors if set(x.name) <= _GENERAL_WORDS and x.name not in others]
    return named or plain


def _level_in_titles(table: Table) -> float | None:
    text = " ".join(table.layout.remarks).casefold()
    found = set(
        re.findall(r"(?<![\d.-])(\d\d(?:\.\d)?) ?% (?:confidence|credible|interval|range)", text)
    )
    found |= {
        str(100 - 2 * float(x))
        for x in re.findall(r"(?<![\d.])(2\.5|5|17) ?- ?(?:97\.5|95|83) ?%", text)
    }
    levels = {float(x) / 100 for x in found}
    return levels.pop() if len(levels) == 1 else None


def _sigmas_between(
    table: Table, lower: Header, upper: Header, level: float | None
) -> tuple[float, str]:
    if level is None and lower.sigmas and upper.sigmas:
        return lower.sigmas + upper.sigmas, f"{upper.sigmas:g} sigma"
    low, high = lower.percent, upper.percent
    if level is None and (low, high) == (None, None) and not (lower.sigmas or upper.sigmas):
        level = _level_in_titles(table)
        if level is None and not any(map(headers.has_unread_level, (lower, upper))):
            return 2 * ndtri(0.975), "taken as 95%"
    if level is not None:
        low, high = 50 - 50 * level, 50 + 50 * level
    elif low is not None and low == high:
        # "95%" on both is what lies between them, and "5%" on both what lies beyond each.
        low = 50 - low / 2 if low >= 50 else low
        high = 100 - low
    if low is None or high is None or not 0 < low < 50 < high < 100:
        raise InputError(
            f"{table.path}: cannot tell the confidence level of {lower.text!r} and "
            f"{upper.text!r}: set `level`."
        )
    return ndtri(high / 100) - ndtri(low / 100), f"{low:g}% to {high:g}%"


def sd_from_limits(
    table: Table, values: Any, low: Any, high: Any, sigmas: float, upper: str
) -> Any:
    """The limits must bracket the values, up to rounding."""
    if (crossed := high < low).any():
        raise table.error(int(crossed.argmax()), upper, "the upper limit is below the lower.")
    slack = 0.02 * np.nanmedian(high - low) if np.isfinite(high - low).any() else 0
    if (outside := (values < low - slack) | (values > high + slack)).any():
        cause = "the limits do not bracket the value, so they are not its limits: name the roles."
        raise table.error(int(outside.argmax()), upper, cause)
    return (high - low) / sigmas


def _uncertainties(
    table: Table, values: Any, errors: list[Header], step: float, level: float | None
) -> list[tuple[Any, dict[str, str]]]:
    """Each sd that the columns imply, with their roles."""

    def numbers(header: Header) -> Any:
        own = headers.stated_units(header)
        scale = units.factor(own, "K", f"{table.path}: {header.text!r}") if own else step
        return scale * table.numbers(header.text)

    found = []
    lowers, uppers = ([x for x in errors if x.role == side] for side in ("lower", "upper"))
    if len(lowers) == len(uppers):
        # The outermost limits pair up, and so on inward.
        lowers.sort(key=lambda x: np.nanmean(numbers(x)))
        uppers.sort(key=lambda x: -np.nanmean(numbers(x)))
        for lower, upper in zip(lowers, uppers, strict=True):
            sigmas, words = _sigmas_between(table, lower, upper, level)
            sd = sd_from_limits(table, values, numbers(lower), numbers(upper), sigmas, upper.text)
            found.append((sd, {x.text: f"{x.role} limit ({words})" for x in (lower, upper)}))
    elif len(lowers) + len(uppers) == len(errors):
        raise InputError(
            f"{table.path}: {listed(x.text for x in errors)} does not make pairs of limits: name "
            "the roles `lower` and `upper`, or `half-width` with its `level`."
        )
    for header in errors:
        if header.role == "sd":
            found.append((numbers(header), {header.text: "sd"}))
        elif header.role == "variance":
            found.append((step * np.sqrt(table.numbers(header.text)), {header.text: "variance"}))
        elif header.role == "half-width":
            stated = level or (header.percent and header.percent / 100)
            stated = stated or (None if header.sigmas else _level_in_titles(table))
            if not (stated or header.sigmas):
                notify(
                    f"{table.path.name}: the column {header.text!r} is taken as one standard "
                    "deviation. If it is half of an interval, set `level`."
                )
            sigmas = ndtri((1 + stated) / 2) if stated else header.sigmas or 1.0
            kind, sigmas = ("width", 2 * sigmas) if header.both_sides else ("half-width", sigmas)
            found.append((numbers(header) / sigmas, {header.text: f"{kind} ({sigmas:.3g} sd)"}))
    return found


def _one_sd(table: Table, found: list[tuple[Any, dict[str, str]]]) -> tuple[Any, dict[str, str]]:
    if not found:
        return np.full(len(table.frame), np.nan), {}
    if any(
        abs(np.nanmedian(sd) - np.nanmedian(found[0][0])) > 0.1 * np.nanmedian(sd)
        for sd, _ in found[1:]
    ):
        columns = listed(name for _, roles in found for name in roles)
        raise InputError(
            f"{table.path}: the columns {columns} give different uncertainties: name one as the "
            "role `sd` or `half-width`, or two as `lower` and `upper`."
        )
    return found[0][0], found[0][1]


def _ensemble(table: Table, parsed: dict[str, Header], times: Times, given: str | None) -> Series:
    """Members, and any error that is common to them, such as HadCRUT5's for coverage."""
    names = [name for name, header in parsed.items() if header.role == "member"]
    step, words = kelvins_in(table, names[0], given)
    members = step * np.array([table.numbers(name) for name in names])
    errors = [x for x in parsed.values() if x.role in ("sd", "half-width") and "coverage" in x.name]
    common, roles = _one_sd(table, _uncertainties(table, members[0], errors, step, None))
    sd = np.sqrt(members.var(0, ddof=1) + np.nan_to_num(common) ** 2)
    roles |= dict.fromkeys(names, role_with_units("member", words))
    name, coverage = ("HadCRUT5", common) if errors else (table.stem, None)
    return Series(name, times, members.mean(0), sd, roles, members, coverage, words)


def _with_members(single: Series, ensemble: Series) -> Series:
    """Members count as those of a central value only if it lies among them."""
    if not np.nanmedian(np.abs(single.values - ensemble.values) - 0.5 * ensemble.sd) < 0:
        return single
    return replace(
        single,
        sd=single.sd if np.isfinite(single.sd).any() else ensemble.sd,
        roles=single.roles | ensemble.roles,
        members=ensemble.members,
        coverage_sd=ensemble.coverage_sd,
    )


def _season_of_rows(table: Table) -> str:
    """What a column `season` says, if that is the same in every row."""
    column = table.find("season")
    labels = [] if column is None else table.frame[column].unique()
    return headers.season(str(labels[0])) if len(labels) == 1 else ""


def _single(
    table: Table, parsed: dict[str, Header], times: Times, named: dict[str, str], choices: Choices
) -> Series:
    """The column with the role `value`, and its sd."""
    value = named["value"]
    step, words = kelvins_in(table, value, choices.units)
    if not words:
        check_is_temperature(table, value)
    values = step * table.numbers(value)
    errors = [parsed[name] for role, name in named.items() if role in _ERRORS]
    found = _uncertainties(
        table, values, errors or _companions(parsed[value], parsed), step, choices.level
    )
    if choices.level is not None and not any("sd" not in x.values() for _, x in found):
        raise InputError(f"{table.path} has no limits or half-width for `level` to apply to.")
    sd, roles = _one_sd(table, found)
    if roles and np.nanmedian(sd) > _IMPLAUSIBLE_ERROR * np.nanstd(values) > 0:
        notify(
            f"{table.path.name}: {listed(roles)} gives an sd of {np.nanmedian(sd):.3g}, far "
            f"more than {value!r} varies. If that is not its error, name the roles or set `sd`."
        )
    hadley = any(name.casefold().startswith("lower confidence limit") for name in roles)
    roles = {value: role_with_units("value", words), **roles}
    name = "HadCRUT5" if hadley else table.stem
    season = headers.season(value) or ("" if times.is_monthly else _season_of_rows(table))
    return Series(name, times, values, sd, roles, units=words, season=season)


def read_series_roles(table: Table, choices: Choices) -> Series:
    """The one series of a table with a header, or with roles that the user has named."""
    named = {role: table.require(name) for role, name in choices.roles.items()}
    times = read_times(table, named.get("time"), named.get("month"))
    if times is None:
        raise NoSeriesError("no column is called year, time or date: name the role `time`.")
    columns = [name for name in table.frame.columns if name not in times.columns]
    parsed = {name: _parsed(table, name) for name in columns if is_numeric(table, name)}
    parsed |= {
        x: replace(headers.parse(x), role=role, both_sides=False)
        for role, x in named.items()
        if x in columns
    }
    if named.get("value") in times.columns:
        raise InputError(f"{table.path}: {named['value']!r} gives the time, and not the values.")
    if choices.place and "value" not in named and table.find(choices.place) in parsed:
        named["value"] = table.find(choices.place)
    value = named.get("value") or _value_column(table, parsed, choices.season)
    has_members = sum(x.role == "member" for x in parsed.values()) > 2
    if value is not None:
        series = _single(table, parsed, times, named | {"value": value}, choices)
        if has_members and headers.parse(value).role != "member":
            series = _with_members(series, _ensemble(table, parsed, times, choices.units))
    elif has_members:
        if choices.level is not None:
            raise InputError(f"{table.path} has members, and no limits for `level` to apply to.")
        series = _ensemble(table, parsed, times, choices.units)
    else:
        raise NoSeriesError("no one column is evidently its values: choose one with `column`.")
    labels = [
        x for x in columns if x not in parsed or parsed[x].role == "identifier" or x == "index"
    ]
    unused = [name for name in columns if name not in series.roles and name not in labels]
    if "value" not in named:
        rivals = [x for x in unused if parsed[x].role == "value" and not headers.is_smoothed(x)]
        not_used(table.path.name, "column", rivals, "another is taken for the series", warn=True)
        if rest := listed(x for x in unused if x not in rivals):
            notify(f"{table.path.name}: these columns have no role, and are not used: {rest}.")
    series.roles |= dict.fromkeys((x for x in labels if x not in series.roles), "identifier")
    series.roles |= dict.fromkeys(unused, "unused")
    return series


def roles_in_words(roles: Mapping[str, str]) -> str:
    """Such as "year as time; anomaly as value"."""
    groups: dict[str, list[str]] = {}
    for name, role in roles.items():
        groups.setdefault(role, []).append(name)
    return "; ".join(f"{listed(names, 4)} as {role}" for role, names in groups.items())
