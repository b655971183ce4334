"""One real world under many pathways: one table, one export and one figure."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import cached_property, lru_cache
from typing import TYPE_CHECKING, Any, Generic, TypeVar

import pandas as pd
import xarray as xr

from bayes_oc.core import export
from bayes_oc.core.paths import Branch, Members, WarmingPaths
from bayes_oc.core.warming import PREINDUSTRIAL_WORDS, THRESHOLDS
from bayes_oc.ebm.results.causes import Causes
from bayes_oc.ebm.results.parts import Attributed, GlobalWarming, dataset_of, worlds_of
from bayes_oc.errors import InputError, check_level, notify, unknown
from bayes_oc.inference.fit import stacked
from bayes_oc.labelled.series import Period

if TYPE_CHECKING:
    from numpy.typing import NDArray

Trunk = TypeVar("Trunk", bound=Attributed)
_CENTURY_END, _WINDOW = 2100, 20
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
    over = paths.threshold_baseline
    for x in THRESHOLDS:
        crossing, label = paths.crossing_year(x, window, over), paths.threshold_label(x)
        row[f"crossing_{label}"] = crossing.to_dict(level)["median"]
        row[f"p_crosses_{label}"] = 1 - crossing.probability_never
        row[f"p_back_under_{label}"] = paths.return_probability(x, window, over, by=last)
    return dict(row)


def _summaries(
    warmings: Mapping[str, WarmingPaths],
    level: float,
    baseline: Period | None,
    by: int | None = None,
) -> pd.DataFrame:
    rows = {name: _summary(x, level, baseline, by) for name, x in warmings.items()}
    return pd.DataFrame(list(rows.values()), pd.Index(list(rows), name="scenario"))


def _unless_usual(baseline_words: str) -> str:
    return "" if baseline_words in PREINDUSTRIAL_WORDS else f" above {baseline_words}"


def _iamc_rows(
    paths: WarmingPaths, level: float, baseline: Period | None, kind: str
) -> pd.DataFrame:
    """Yearly quantiles and probabilities. Only forced warming over 1850-1900 has AR6's names."""
    table, tail = paths.table(level, baseline), 50 * (1 - check_level(level))
    warming = f"Surface Temperature (GSAT){_unless_usual(paths.baseline_words(baseline))}{kind}"
    shares = {"lower": tail, "median": 50.0, "upper": 100 - tail}
    rows = {
        (f"{warming}|bayes_oc|{round(share, 4)}th Percentile", "K"): table[column]
        for column, share in shares.items()
    }
    over = _unless_usual(paths.baseline_words(paths.threshold_baseline))
    for x in THRESHOLDS:
        name = f"Exceedance Probability {x}C{over}{kind}|bayes_oc"
        rows[name, "dimensionless"] = table[f"p_above_{paths.threshold_label(x)}"]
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
        """`warmings` under the names that figures give them.

        Args:
            fitted: Add the projection that `under_each` was called on.

        Returns:
            Each one's draws of warming, by a title such as "SSP1-2.6".
        """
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
            baseline: Of the warming; by default that of the observations. The thresholds stay
                over 1850-1900, or their columns say what they are over.
            by: The last year of the 20 whose mean is given, and by which warming is back under a
                threshold. By default 2100, or a pathway's last year if that is earlier.
            fair: FaIR's own answer for the pathways from emissions, in place of ours. The table
                is headed so, and has a column `answer_of`.

        Returns:
            The table, with warming in °C. docs/pathways.md explains its columns.
        """
        if fair:
            theirs = _summaries(self._by_fair(), level, baseline, by).assign(answer_of="FaIR")
            return theirs.rename_axis(columns="FaIR's own answer")
        joins = [{x: y.attrs.get(x, "") for x in _JOIN} for y in self.pathways.values()]
        return _summaries(self.warmings, level, baseline, by).join(pd.DataFrame(joins, list(self)))

    def by_year(self, level: float = 0.9, baseline: Period | None = None) -> pd.DataFrame:
        """Tabulate the warming of every scenario in every year.

        Args:
            level: Of the intervals.
            baseline: As for `table`.

        Returns:
            `Projection.table` of each scenario, one below the other.
        """
        tables = {name: x.table(level, baseline) for name, x in self.warmings.items()}
        return pd.concat(tables, names=["scenario"])

    @cached_property
    def _causes(self) -> Causes:
        return Causes(worlds_of(self.trunk), max(x.last_year for x in self.warmings.values()))

    def _forced(self, name: str) -> WarmingPaths:
        """As `self[name].forced()`, but the past and the weather are simulated once for all."""
        values = self._causes.forced(stacked(self.warmings[name].trajectories()))
        return GlobalWarming(self.trunk, "forced", values, name)

    def to_iamc(self, level: float = 0.9, baseline: Period | None = None) -> pd.DataFrame:
        """Yearly warming as a wide IAMC table, for `to_csv(index=False)` or `pyam.IamDataFrame`.

        The forced response has the names of AR6's database, such as "Surface Temperature
        (GSAT)|bayes_oc|50.0th Percentile". The years with their weather have "with Internal
        Variability" in theirs. Model and Scenario are those of the emissions, to merge with them.

        Args:
            level: The probability between the outer percentiles.
            baseline: Of the temperatures. Any other than 1850-1900 is added to their names.

        Returns:
            Percentiles in K, and the probabilities above 1.5 and 2 °C over 1850-1900.
        """
        if baseline is None:
            baseline = self.trunk.threshold_baseline
            if _unless_usual(own := self.trunk.baseline_words(baseline)):
                notify(f"The IAMC table is of warming above {own}. Readers may expect 1850-1900.")
        tables = []
        for name, labels in self._iamc_labels().items():
            kinds = {"": self._forced(name), " with Internal Variability": self.warmings[name]}
            rows = [_iamc_rows(paths, level, baseline, kind) for kind, paths in kinds.items()]
            tables.append(pd.concat({(*labels, "World"): pd.concat(rows)}))
        names = ["Model", "Scenario", "Region", "Variable", "Unit"]
        return pd.concat(tables).rename_axis(names).reset_index()

    def _iamc_labels(self) -> dict[str, tuple[str, str]]:
        """Each pathway's model and scenario. Two from the same emissions keep their own names."""
        labels = {}
        for name, pathway in self.pathways.items():
            model = pathway.attrs.get("model") or "unspecified"
            labels[name] = model, pathway.attrs.get("emitted_as", name).removeprefix(f"{model}: ")
        counts = Counter(labels.values())
        return {name: x if counts[x] == 1 else (x[0], name) for name, x in labels.items()}

    def to_dataset(
        self,
        baseline: Period | None = None,
        *,
        parts: Sequence[str] = export.DEFAULT_PARTS,
        draws: int | None = None,
        fitted: bool = False,
    ) -> xr.Dataset:
        """Give the draws of every scenario, as `Projection.to_dataset` gives those of one.

        Args:
            baseline: By default that of the observations.
            parts: Any of "forced", "realised", "human", "natural", "greenhouse" and "aerosols".
            draws: Keep only so many, evenly spaced.
            fitted: Add the projection that `under_each` was called on.

        Returns:
            Each part in K (scenario, region, draw, year). A scenario is NaN after its last year.
        """
        names = dict(zip(self.titled(fitted), [*self, None], strict=False))
        whole = lru_cache(1)(self.__getitem__)

        def paths_of(part: str, title: str, _region: str) -> Any:
            if (name := names[title]) is None:
                return getattr(self.trunk, part)()
            if part == "forced":
                return self._forced(name)
            return self.warmings[name] if part == "realised" else getattr(whole(name), part)()

        own = self.trunk._forcing
        forcings = {title: own if x is None else self.pathways[x] for title, x in names.items()}
        return dataset_of(self.trunk, paths_of, forcings, parts, baseline, draws)

    def plot(
        self,
        ax: "NDArray[Any] | None" = None,
        level: float = 0.9,
        baseline: Period | None = None,
        *,
        fair: bool = False,
        fitted: bool = False,
    ) -> "NDArray[Any]":
        """Draw warming by year, beside each scenario's late warming, peak and crossings.

        Args:
            ax: Two axes; by default those of a new figure, as wide as a journal's page.
            level: The probability of the central interval.
            baseline: The years that warming is measured from; by default those of the observations.
            fair: Add FaIR's own answer for the pathways from emissions.
            fitted: Add the projection that `under_each` was called on.

        Returns:
            The axes (1, 2).
        """
        from bayes_oc.ebm.figures.scenarios import plot_scenario_set

        shown = self.titled(fitted)
        titles = dict(zip(self, shown, strict=False))
        ours = _summaries(shown, level, baseline)
        theirs = _summaries(self._by_fair(), level, baseline).rename(titles) if fair else None
        return plot_scenario_set(self.trunk, shown, ours, theirs, level, baseline, ax)

    def _brief(self) -> pd.DataFrame:
        shown = ["period", "median", "lower", "upper", "peak", "peak_year"]
        limits = map(self.trunk.threshold_label, THRESHOLDS)
        shown += [f"{x}_{limit}" for limit in limits for x in ("crossing", "p_back_under")]
        return self.table()[[*shown, "join_year", "offset"]].round(2)

    def __repr__(self) -> str:
        return f"{_CAPTION}\n{self._brief().to_string(max_rows=60)}"

    def _repr_html_(self) -> str:
        return f"<p>{_CAPTION}</p>{self._brief().to_html(max_rows=60)}"
