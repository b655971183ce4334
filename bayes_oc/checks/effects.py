"""The result of `compare_priors`: what each alternative does to the answer."""

import html
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bayes_oc.checks.choices import BASELINE, Choice
from bayes_oc.checks.monte_carlo import ENDS, NOTABLE_ERRORS
from bayes_oc.checks.study import StudyResult, StudySettings
from bayes_oc.errors import listed, unknown

if TYPE_CHECKING:
    from matplotlib.axes import Axes

AS_FITTED = "As fitted"
EFFECT, NOISE, UNCONVERGED, FAILED = "effect", "within noise", "not converged", "failed"
_COLUMNS = ["fitted", "median", "lower", "upper", "shift", "shift_error", "effect", "effect_error"]
_ROUNDING = 1e-9


@dataclass(frozen=True, kw_only=True)
class ComparisonSettings(StudySettings):
    level: float
    units: dict[str, str]
    choices: list[dict[str, str]] = field(default_factory=list)
    not_tried: dict[str, str] = field(default_factory=dict)
    sources: list[dict[str, str]] = field(default_factory=list)


def _decimals(fitted: "pd.Series[Any]") -> int:
    """Enough to show about a hundredth of the fitted interval."""
    width = fitted["upper"] - fitted["lower"]
    return int(np.clip(2 - np.round(np.log10(width)), 0, 12)) if 0 < width < np.inf else 3


class PriorComparison(StudyResult):
    """What users quote, under each alternative.

    `effects` and `plot` show one quantity, with the assumption that matters most first. `summary`
    has every quantity, in the order in which the alternatives were given.
    """

    kind = "prior comparison"
    settings: ComparisonSettings

    @property
    def quantities(self) -> list[str]:
        """The names of what was compared. The first is the default of `effects` and `plot`."""
        return list(self.summary().index.unique("quantity"))

    @property
    def not_tried(self) -> dict[str, str]:
        """The assumptions that had no alternative here, each with the reason."""
        return dict(self.settings.not_tried)

    def _quantity(self, quantity: str | None) -> str:
        if quantity is not None and quantity not in self.settings.units:
            raise unknown("quantity", quantity, self.quantities)
        return quantity or self.quantities[0]

    def _choices(self) -> list[Choice]:
        """Results of format 3 and earlier have only labels."""
        if self.settings.choices:
            return [Choice(**x) for x in self.settings.choices]
        labels = [*self.summary().index.unique("alternative"), *self.failures]
        return [Choice(label=x, assumption=x) for x in labels if x != BASELINE]

    def assumptions(self) -> pd.DataFrame:
        """List what was put to the test.

        Returns:
            For each assumption its setting as `fitted`, the `alternatives`, and `why` they are
            plausible.
        """
        table = pd.DataFrame([vars(x) for x in self._choices()]).groupby("assumption", sort=False)
        return table.agg(
            fitted=("fitted", "first"), alternatives=("setting", "; ".join), why=("why", "first")
        )

    def _move(self, rows: pd.DataFrame, errors: pd.DataFrame, label: str) -> dict[str, Any]:
        """One alternative's row of `effects`."""
        if label not in rows.index:
            return {"finding": FAILED}
        ends, fitted = (rows.reindex([x])[list(ENDS)].to_numpy(float)[0] for x in (label, BASELINE))
        error = errors.reindex([label])[list(ENDS)].to_numpy(float)[0]
        with np.errstate(invalid="ignore"):
            moves = np.where(ends == fitted, 0, ends - fitted)
        sizes = abs(moves)
        beyond = sizes > NOTABLE_ERRORS * error + _ROUNDING * np.nan_to_num(abs(fitted), posinf=0)
        # A large move that is noise must not hide a smaller one that is not.
        largest = int(np.nan_to_num(sizes * beyond if beyond.any() else sizes).argmax())
        finding = EFFECT if beyond.any() else NOISE if np.isfinite(sizes + error).all() else ""
        if label == BASELINE:
            finding = ""
        return dict(zip(ENDS, ends, strict=True)) | {
            "shift": moves[1],
            "shift_error": error[1],
            "effect": sizes[largest],
            "effect_error": error[largest],
            "finding": finding if rows.loc[label, "converged"] else UNCONVERGED,
        }

    def effects(self, quantity: str | None = None) -> pd.DataFrame:
        """Tabulate one quantity under each alternative, with the largest effect first.

        Args:
            quantity: One of `quantities`; by default the first.

        Returns:
            A row for each `assumption` and `setting`, below the one as fitted. `fitted` is the
            setting that was replaced. `median`, `lower` and `upper` are in the quantity's units.
            `shift` is the move of the median. `effect` is the largest move of the median or an end
            of the interval, among those beyond noise if any is. Each has its Monte Carlo standard
            error, which for the first row is that of the fitted median. `finding` is "effect" for a
            move of over three errors, or else "within noise", "not converged" or "failed".
        """
        quantity = self._quantity(quantity)
        rows = pd.DataFrame(self.summary().loc[quantity])
        errors = pd.DataFrame(np.nan, rows.index, list(ENDS))
        if "errors" in self.tree.children:
            saved = self.group("errors")["error"].sel(quantity=quantity)
            errors = pd.DataFrame(saved.transpose("alternative", "end").to_pandas())
        choices = [Choice(label=BASELINE, assumption=AS_FITTED), *self._choices()]
        for place, choice in enumerate(choices[1:], 1):
            if choice.assumption == AS_FITTED:  # A user's label must not pass for the first row.
                choices[place] = replace(choice, assumption=f"{AS_FITTED} (alternative)")
        table = pd.DataFrame(
            [
                vars(x) | self._move(rows, errors, x.label)
                for x in choices
                if x.label in rows.index or x.label in self.failures
            ]
        ).reindex(columns=["assumption", "setting", *_COLUMNS, "finding"])
        # Sure effects come before the rest, and an assumption's alternatives stay together.
        size = table["effect"].rank().fillna(0) + len(table) * (table["finding"] == EFFECT)
        size[table["assumption"] == AS_FITTED] = np.inf
        order = np.lexsort([-size, -size.groupby(table["assumption"]).transform("max")])
        return table.iloc[order].set_index(["assumption", "setting"])

    def plot(self, ax: "Axes | None" = None, quantity: str | None = None) -> "Axes":
        """Draw `effects`: each alternative's median and interval beside the fitted ones.

        Args:
            ax: The axes to draw on; by default those of a new figure.
            quantity: One of `quantities`; by default the first.

        Returns:
            The axes.
        """
        from bayes_oc.checks.figures import plot_effects

        quantity, settings = self._quantity(quantity), self.settings
        table = self.effects(quantity)
        return plot_effects(table, quantity, settings.units[quantity], settings.level, ax)

    def sentence(self, quantity: str | None = None) -> str:
        """Say what matters most.

        Args:
            quantity: One of `quantities`; by default the first.

        Returns:
            One sentence.
        """
        quantity = self._quantity(quantity)
        table, units = self.effects(quantity).reset_index(), self.settings.units[quantity]
        fitted, effects = table.iloc[0], table[table["finding"] == EFFECT]
        if fitted["assumption"] != AS_FITTED or fitted["finding"] == FAILED:
            return (
                f"The model as given was not fitted, so {quantity} has nothing to be held against."
            )
        if (table["finding"][1:] == FAILED).all():
            return (
                f"No alternative could be fitted, so nothing is known of what {quantity} rests on."
            )
        judged = table[table["finding"].isin([EFFECT, NOISE])]
        if judged.empty:
            return (
                f"The median of {quantity} runs from {table['median'].min():.3g} to "
                f"{table['median'].max():.3g}, but how much of that is noise cannot be judged."
            )
        if effects.empty:
            noise = NOTABLE_ERRORS * judged["effect_error"].max()
            return (
                f"None of the {len(judged)} alternatives that could be judged moves {quantity} by "
                f"more than Monte Carlo noise, which is up to {f'{noise:.2g} {units}'.strip()}."
            )
        first, places = effects.iloc[0], _decimals(fitted)
        changed, unchanged = (
            f"{x['median']:.{places}f} {units}".strip()
            + f" ({x['lower']:.{places}f} to {x['upper']:.{places}f})"
            for x in (first, fitted)
        )
        setting = f" ({first['setting']})" if first["setting"] else ""
        return (
            f'For {quantity}, what matters most is "{first["assumption"]}"{setting}, which gives '
            f"{changed} in place of {unchanged}."
        )

    def caveats(self) -> list[str]:
        """Say which alternatives failed, did not converge or were not tried.

        Returns:
            A sentence for each of those kinds that there is.
        """
        table = self.summary()
        rough = table[~table["converged"].astype(bool)].index.unique("alternative")
        failed = [f"{label} ({why.rstrip('.')})" for label, why in self.failures.items()]
        found = [f"{len(failed)} fit(s) failed: {listed(failed, 3)}."] if failed else []
        if len(rough):
            found.append(
                f"{len(rough)} fit(s) did not converge, and cannot be judged: {listed(rough, 3)}. "
                "Raise draws."
            )
        return found + [f'"{name}" was not tried. {why}' for name, why in self.not_tried.items()]

    def headline(self) -> str:
        return " ".join([self.sentence(), *self.caveats()])

    def _shown(self) -> pd.DataFrame:
        table = self.effects()
        return table.drop(columns="fitted").round(_decimals(table.iloc[0]) + 1)

    def __repr__(self) -> str:
        return f"{self.headline()}\n{self._shown().to_string(na_rep='-')}"

    def _repr_html_(self) -> str:
        table = self._shown().to_html(na_rep="-", border=0)
        return f"<p>{html.escape(self.headline())}</p>{table}"
