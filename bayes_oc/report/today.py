"""How a report of warming opens: how warm it is, how fast it warms, and the next years."""

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Any

from bayes_oc.errors import muted
from bayes_oc.report.findings import Findings

if TYPE_CHECKING:
    from bayes_oc.core.paths import WarmingPaths
    from bayes_oc.labelled.series import Period

_NEXT_YEARS, _RATE_YEARS, _FEWEST_FOR_A_RATE = 5, 10, 5
_MOST_TRAJECTORIES, _FEWEST_DRAWS = 60_000, 100
"""Over all scenarios and regions. So many trajectories to 2100 take 120 MB."""


def above_unless_usual(paths: "WarmingPaths") -> str:
    """What a threshold is over, if that needs saying because the warming has another baseline."""
    from bayes_oc.core.warming import PREINDUSTRIAL_WORDS

    is_usual = paths.baseline_words() in PREINDUSTRIAL_WORDS
    return "" if is_usual else f" above {paths.baseline_words(paths.threshold_baseline)}"


def _next_years(
    realised: "WarmingPaths", is_globe: bool, level: float, baseline: "Period | None"
) -> tuple[str, dict[str, Any]]:
    from bayes_oc.core.paths import in_words
    from bayes_oc.core.warming import THRESHOLDS

    period = (
        realised.last_observed + 1,
        min(realised.last_observed + _NEXT_YEARS, realised.last_year),
    )
    mean, record = realised.warming(period, baseline), realised.chance_of_record(period)
    values = {"first_year": period[0], "last_year": period[1], **mean.to_dict(level)}
    values["chance_of_record"] = record
    words = (
        f"With their weather, {period[0]}-{period[1]} will average {mean.describe(level)}. The "
        f"probability that one of them is the warmest year yet is {in_words(record)}"
    )
    if is_globe:  # The thresholds are goals for the globe, and mean nothing for a region.
        with muted():  # The sentence says what they are over.
            chances = {f"{x:.1f}": realised.chance_above(x, period) for x in THRESHOLDS}
        over = realised.baseline_words(realised.threshold_baseline)
        values |= {"chance_above": chances, "threshold_baseline": over}
        words += f", and that one is over 1.5 °C above {over}, {in_words(chances['1.5'])}"
    return f"{words}.", values


def now(
    human: "WarmingPaths",
    realised: "WarmingPaths",
    place: str,
    level: float,
    baseline: "Period | None" = None,
) -> tuple[list[str], dict[str, Any]]:
    """The sentences on the last observed year and the next ones, and the JSON's `now`."""
    year, is_globe = human.last_observed, place in ("", "world")
    first, warming = max(human.years[0], year - _RATE_YEARS + 1), human.warming(year, baseline)
    values = {"year": year, "human": warming.to_dict(level), "rate": None, "next_years": None}
    words = (
        f"Human-induced warming{'' if is_globe else f' of {place}'} in {year} was "
        f"{warming.describe(level)} above {human.baseline_words(baseline)}"
    )
    if year - first + 1 >= _FEWEST_FOR_A_RATE:
        rate = human.rate((first, year))
        values["rate"] = {"first_year": first, "last_year": year, **rate.to_dict(level)}
        words += f", and over {first}-{year} it changed by {rate.describe(level)}"
    sentences = [f"{words}."]
    if year < realised.last_year:
        words, values["next_years"] = _next_years(realised, is_globe, level, baseline)
        sentences.append(words)
    return sentences, values


def open_with(
    findings: Findings,
    sentences: list[str],
    values: dict[str, Any],
    temperature: str,
    observations: str,
) -> None:
    """Put what `now` gave before all else, with what the temperature is and what it rests on."""
    findings.sentences[:0] = [*sentences, temperature, observations, ""]
    findings.values |= {"now": values, "temperature": temperature, "observations": observations}


def add_trajectories(
    findings: Findings, to_dataset: Callable[..., Any], series: int, draws: int
) -> None:
    """Have trajectories.nc written, for so many scenarios times regions. A large one is thinned."""
    kept = min(draws, max(_MOST_TRAJECTORIES // series, _FEWEST_DRAWS))
    findings.datasets["trajectories.nc"] = partial(to_dataset, draws=kept)
    if kept < draws:
        findings.limits.append(
            f"trajectories.nc holds {kept} of the {draws} draws. `to_dataset()` gives them all."
        )
