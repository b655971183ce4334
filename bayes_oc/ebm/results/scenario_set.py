"""One real world under many pathways: one table, one export and one figure."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import TYPE_CHECKING, Any, Generic, TypeVar

import pandas as pd
import xarray as xr

from bayes_oc.core.paths import Branch, Members, Observed, WarmingPaths
from bayes_oc.core.warming import THRESHOLDS
from bayes_oc.errors import InputError, check_level, notify, unknown
from bayes_oc.labelled.series import Period

if TYPE_CHECKING:
    from numpy.typing import NDArray

Trunk = TypeVar("Trunk", bound=Observed)
_CENTURY_END, _WINDOW = 2100, 20
_USUAL_BASELINES = ("1850-1900", "1850-1899", "pre-industrial")
_CAPTION = "Warming in °C, with 90% intervals; offsets in W m-2."
_JOIN = ("join_year", "offset", "shift", "filled_from", "filled")


def _summary(
    paths: WarmingPaths, level: float, baseline: Period | None, by: int | None
) -> dict[str, Any]:
    """A row of `ScenarioSet.table`."""
    first, last = paths.years
    last = min(last, _CENTURY_END) if by is None else by
    start = max(first, last - _WINDOW + 1)
    row = paths.period_table([(start, last)], level, baseline).reset_index().iloc[0].to_dict()
    window = last - start + 1
    peak, year = paths.peak(window, baseline), paths.peak_year(window)
    for name, estimate, digits in (("peak", peak, None), ("peak_year", year, 0)):
        values = estimate.median, *estimate.interval(level)
        names = name, f"{name}_lower", f"{name}_upper"
        row |= {x: v if digits is None else round(v) for x, v in zip(names, values, strict=True)}
    row["p_peaked"] = paths.probability_peaked(window)
    for x in THRESHOLDS:
        crossing = paths.crossing_year(x, window, baseline)
        row[f"crossing_{x}"] = crossing.to_dict(level)["median"]
        row[f"p_crosses_{x}"] = 1 - crossing.probability_never
        row[f"p_back_under_{x}"] = paths.return_probability(x, window, baseline, by=last)
    return dict(row)


def _summaries(
    warmings: Mapping[str, WarmingPaths],
    level: float,
    baseline: Period | None,
    by: int | None = None,
) -> pd.DataFrame:
    rows = {name: _summary(x, level, baseline, by) for name, x in warmings.items()}
    return pd.DataFrame(list(rows.values()), pd.Index(list(rows), name="scenario"))


def _iamc_rows(paths: WarmingPaths, level: float, baseline: Period | None) -> pd.DataFrame:
    """Yearly quantiles and probabilities, under names like those of AR6's scenario database."""
    table, tail = paths.table(level, baseline), 50 * (1 - check_level(level))
    warming = "Surface Temperature (GSAT)|bayes_oc|{}th Percentile"
    shares = {"lower": tail, "median": 50.0, "upper": 100 - tail}
    rows = {(warming.format(round(x, 4)), "K"): table[name] for name, x in shares.items()}
    for x in THRESHOLDS:
        rows[f"Exceedance Probability {x}C|bayes_oc", "dimensionless"] = table[f"p_above_{x}"]
    return pd.DataFrame(rows).T.rename_axis(index=["Variable", "Unit"], columns=None)


class ScenarioSet(Mapping[str, Trunk], Generic[Trunk]):
    """What `Projection.under_each` gives. `scenarios[name]` makes that one's whole `Projection`.

    Attributes:
        pathways: Each forcing as it was joined, with the join in its attributes.
        warmings: Each one's draws of warming, which answer `peak`, `crossing_year` and the like.
    """

    def __init__(
        self,
        trunk: Trunk,
        pathways: Mapping[str, xr.Dataset],
        futures: Iterable["NDArray[Any]"],
        whole: Callable[[xr.Dataset], Trunk],
    ) -> None:
        self.trunk, self.pathways, self._whole = trunk, dict(pathways), whole
        past = trunk.trajectories().sel(year=trunk.observations["year"].values)
        self.warmings = {
            name: Branch(trunk, past, future)
            for name, future in zip(pathways, futures, strict=True)
        }

    def __getitem__(self, name: str) -> Trunk:
        if name not in self:
            raise KeyError(str(unknown("scenario", name, self)))
        return self._whole(self.pathways[name])

    def __contains__(self, name: object) -> bool:
        return name in self.pathways

    def __iter__(self) -> Iterator[str]:
        return iter(self.pathways)

    def __len__(self) -> int:
        return len(self.pathways)

    def titled(self, fitted: bool = False) -> dict[str, WarmingPaths]:
        """`warmings` under the names that figures give them; `fitted` is as for `plot`."""
        found: dict[str, WarmingPaths] = {}
        for name, paths in self.warmings.items():
            title = self.pathways[name].attrs["scenario"]
            found[title if title not in found and title not in self.keys() - {name} else name] = (
                paths
            )
        if fitted:
            title = self.trunk.scenario
            found[f"{title} (fitted)" if title in found else title] = self.trunk
        return found

    def _by_fair(self) -> dict[str, WarmingPaths]:
        found = {k: x["fair_warming"] for k, x in self.pathways.items() if "fair_warming" in x}
        if not found:
            raise InputError("FaIR has an answer only for emissions, and these are all forcings.")
        return {name: Members(warming) for name, warming in found.items()}

    def table(
        self,
        level: float = 0.9,
        baseline: Period | None = None,
        *,
        by: int | None = None,
        fair: bool = False,
    ) -> pd.DataFrame:
        """A row for each scenario: its late warming, its peak, its crossings and how it was joined.

        Args:
            level: Of every interval.
            baseline: By default that of the observations.
            by: The last year of the 20 whose mean is given, and by which warming is back under a
                threshold. By default 2100, or a pathway's last year if that is earlier.
            fair: FaIR's own answer for the pathways from emissions, in place of ours. The table
                is headed so, and has a column `answer_of`.
        """
        if fair:
            theirs = _summaries(self._by_fair(), level, baseline, by).assign(answer_of="FaIR")
            return theirs.rename_axis(columns="FaIR's own answer")
        joins = [{x: y.attrs.get(x, "") for x in _JOIN} for y in self.pathways.values()]
        return _summaries(self.warmings, level, baseline, by).join(pd.DataFrame(joins, list(self)))

    def by_year(self, level: float = 0.9, baseline: Period | None = None) -> pd.DataFrame:
        """`Projection.table` of each scenario, one below the other."""
        tables = {name: x.table(level, baseline) for name, x in self.warmings.items()}
        return pd.concat(tables, names=["scenario"])

    def to_iamc(self, level: float = 0.9, baseline: Period | None = None) -> pd.DataFrame:
        """Yearly warming as a wide IAMC table, for `to_csv(index=False)` or `pyam.IamDataFrame`.

        Model and Scenario are those of the pathway's own table, so that the two can be merged.
        """
        if baseline is None and (own := self.trunk.baseline_words()) not in _USUAL_BASELINES:
            notify(f"The IAMC table is of warming above {own}. Its readers may expect 1850-1900.")
        tables = {}
        for name, paths in self.warmings.items():
            model = self.pathways[name].attrs.get("model") or "unspecified"
            labels = model, name.removeprefix(f"{model}: "), "World"
            tables[labels] = _iamc_rows(paths, level, baseline)
        return pd.concat(tables, names=["Model", "Scenario", "Region"]).reset_index()

    def plot(
        self,
        ax: "NDArray[Any] | None" = None,
        level: float = 0.9,
        baseline: Period | None = None,
        *,
        fair: bool = False,
        fitted: bool = False,
    ) -> "NDArray[Any]":
        """Warming by year, beside each scenario's peak and late warming. `ax` is 1 x 2.

        `fair` adds FaIR's own answer for the pathways from emissions, and `fitted` the projection
        that `under_each` was called on.
        """
        from bayes_oc.ebm.figures.scenarios import plot_scenario_set

        shown = self.titled(fitted)
        titles = dict(zip(self, shown, strict=False))
        ours = _summaries(shown, level, baseline)
        theirs = _summaries(self._by_fair(), level, baseline).rename(titles) if fair else None
        return plot_scenario_set(self.trunk, shown, ours, theirs, level, baseline, ax)

    def _brief(self) -> pd.DataFrame:
        shown = ["period", "median", "lower", "upper", "peak", "peak_year"]
        shown += [f"{x}_{limit}" for limit in THRESHOLDS for x in ("crossing", "p_back_under")]
        return self.table()[[*shown, "join_year", "offset"]].round(2)

    def __repr__(self) -> str:
        return f"{_CAPTION}\n{self._brief().to_string(max_rows=60)}"

    def _repr_html_(self) -> str:
        return f"<p>{_CAPTION}</p>{self._brief().to_html(max_rows=60)}"
