"""The result of `prior_sensitivity`, and what may be said of it."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import pandas as pd

from bayes_oc.checks.refitting import LIKELIHOOD, label
from bayes_oc.core.result import TableResult, TableSettings
from bayes_oc.errors import listed, unknown

if TYPE_CHECKING:
    from matplotlib.axes import Axes

NOTABLE_SHIFT = 0.1
AS_FITTED, UNBOUNDED = ("none", 1.0), 0.0
NOT_TESTED = "not tested"


@dataclass(frozen=True, kw_only=True)
class SensitivitySettings(TableSettings):
    level: float
    units: dict[str, str]
    pressed: list[str] = field(default_factory=list)
    flat: list[str] = field(default_factory=list)
    unchanged: dict[str, list[str]] = field(default_factory=dict)
    alternatives: dict[str, str] = field(default_factory=dict)
    advice: str = "Refit, or scale less."
    failures: dict[str, str] = field(default_factory=dict)


class PriorSensitivity(TableResult):
    """Each quantity with one prior, or the likelihood, raised to a power.

    In `summary()`, `method` says whether a row is by "power-scaling" or by a "refit". `shift` is
    the largest move of the median or an end of the interval, in posterior standard deviations. It
    is `notable` if over 0.1 and, for a refit, over three Monte Carlo errors. The power 0 stands for
    a prior without its bounds. Where `reliable` is false the numbers cannot be trusted. So
    it is for a prior that is "not tested": no power moves a flat one, or the centre of one that the
    data leave `unchanged`, so a small shift does not show it to be harmless.
    """

    kind = "prior sensitivity"
    settings: SensitivitySettings

    def _table(self) -> pd.DataFrame:
        """Results saved before there were refits lack two columns."""
        table = self.summary().astype({"reliable": bool})
        if "method" in table:
            return table.astype({"notable": bool})
        return table.assign(method="power-scaling", notable=table["shift"] > NOTABLE_SHIFT)

    @property
    def needs_refit(self) -> list[str]:
        """The components that power-scaling cannot judge, whether or not they were refitted."""
        table = self._table()
        is_open = ~table["reliable"] & (table["method"] != NOT_TESTED)
        return _components(table, is_open | (table["method"] == "refit"))

    @property
    def unchanged(self) -> list[str]:
        """The priors that the data leave about as they were, in whole or in part."""
        return list(self.settings.unchanged)

    @property
    def untested(self) -> list[str]:
        """The priors that no power can put to the test. `compare_priors` tries others."""
        table = self._table()
        return _components(table, table["method"] == NOT_TESTED)

    @property
    def refitted(self) -> list[str]:
        """The components that were fitted again with a power, or without their bounds."""
        table = self._table()
        return _components(table, table["method"] == "refit")

    @property
    def pressed(self) -> list[str]:
        """The priors with a bound that the posterior presses against."""
        return list(self.settings.pressed)

    def plot(self, ax: "Axes | None" = None, quantity: str | None = None) -> "Axes":
        """Draw one quantity with each component raised to each power.

        Args:
            ax: The axes to draw on; by default those of a new figure.
            quantity: Its name; by default the first.

        Returns:
            The axes.
        """
        from bayes_oc.core.forest_plots import plot_intervals

        table, settings = self._table(), self.settings
        quantity = quantity or table.index[0][0]
        if quantity not in settings.units:
            raise unknown("quantity", quantity, settings.units)
        table = table[table.index.get_level_values(0) == quantity]
        table = table.assign(note=table["method"].where(lambda x: x == NOT_TESTED, "not reliable"))
        table.index = [
            label(name, power) + " (refit)" * (method == "refit")
            for (_, name, power), method in table["method"].items()
        ]
        return plot_intervals(
            table, target=quantity, units=settings.units[quantity], level=settings.level, ax=ax
        )

    def _bounds(self, table: pd.DataFrame, name: str) -> str:
        text = f"The posterior presses against a bound of {name}, which power-scaling cannot see"
        quantity = table.index[0][0]
        if (quantity, name, UNBOUNDED) not in table.index:
            return f"{text}."
        ends = (
            "{lower:.3g} to {upper:.3g}".format(**table.loc[(quantity, *change)])
            for change in (AS_FITTED, (name, UNBOUNDED))
        )
        return f"{text}: {quantity} is {next(ends)} with it, and {next(ends)} without."

    def _beyond_powers(self) -> list[str]:
        """What no power can test, and where its alternatives are."""
        settings = self.settings
        flat = [name for name in settings.flat if name not in self.pressed]
        unchanged = [
            f"{name} (for {listed(parts, 5)})" if parts else name
            for name, parts in settings.unchanged.items()
        ]
        others = [x for x in self.untested if x not in (*flat, *settings.unchanged)]
        open_ = dict.fromkeys([*settings.unchanged, *flat, *others])
        ready = dict.fromkeys(settings.alternatives[x] for x in open_ if x in settings.alternatives)
        sentences = [
            unchanged
            and f"The data leave these priors about as they were, so no power shows them to be "
            f"harmless: {listed(unchanged)}.",
            flat and f"A power does not change a flat prior ({listed(flat)}).",
            others and f"These priors could not be tested: {listed(others)}.",
            ready and f"compare_priors tries {'; '.join(ready)}.",
            (left := [name for name in open_ if name not in settings.alternatives])
            and f"For {listed(left)}, give compare_priors alternatives of your own.",
        ]
        return [str(sentence) for sentence in sentences if sentence]

    def headline(self) -> str:
        table, settings = self._table(), self.settings
        priors = table.drop(["none", LIKELIHOOD], level="component", errors="ignore")
        notable = priors[priors["reliable"] & priors["notable"]].reset_index()
        moved = [
            f"{name} ({listed(rows['quantity'].unique(), 3)})"
            for name, rows in notable.groupby("component", sort=False)
        ]
        open_ = _components(table, ~table["reliable"] & (table["method"] == "power-scaling"))
        unconverged = _components(table, ~table["reliable"] & (table["method"] == "refit"))
        weighted = [name for name in open_ if name not in self.pressed]
        beyond = self._beyond_powers()
        judged = " that could be judged" if open_ or unconverged or beyond else ""
        sentences = [self._bounds(table, name) for name in self.pressed] + [
            f"These priors move a result by over {NOTABLE_SHIFT} sd: {listed(moved)}."
            if moved
            else f"No prior{judged} moves a result by over {NOTABLE_SHIFT} sd.",
            self.refitted and f"Refitted: {listed(self.refitted)}; the rest is by power-scaling.",
            unconverged and f"The refits of {listed(unconverged)} have not converged: raise draws.",
            weighted and f"The weights are unreliable for {listed(weighted)}, which need a refit.",
            open_ and settings.advice,
            *beyond,
        ]
        return " ".join(str(sentence) for sentence in sentences if sentence)


def _components(table: pd.DataFrame, rows: "pd.Series[bool]") -> list[str]:
    return list(table[rows].index.unique("component"))
