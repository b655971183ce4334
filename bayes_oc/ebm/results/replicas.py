"""Predictive checks: does the record, or a climate model's run, look like the model's replicas?"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from bayes_oc.core.options import resolve_seed, stream
from bayes_oc.core.result import TableResult, TableSettings
from bayes_oc.core.warming import CELSIUS
from bayes_oc.ebm import record
from bayes_oc.ebm.data import check_ensemble
from bayes_oc.ebm.results import predictive
from bayes_oc.ebm.results.ensemble import EnsembleFit, draws_of_models, new_parameters
from bayes_oc.ebm.results.projection import Projection
from bayes_oc.ebm.results.trajectories import free_runs
from bayes_oc.errors import InputError, check_level, listed, unknown
from bayes_oc.inference.fit import revised, stacked

if TYPE_CHECKING:
    from bayes_oc.core.style import Panels

_TREND_YEARS, _LATEST_TREND_YEAR, _SMOOTHING_YEARS = 30, 2024, 21
_LARGE_ERUPTION, _YEARS_BEFORE = 0.04, 5  # A rise in optical depth over those years.
_UNUSUAL = 0.025


@dataclass(frozen=True, kw_only=True)
class ReplicaSettings(TableSettings):
    level: float
    subject: str
    prior: bool
    baseline: str


class ReplicaCheck(TableResult):
    """A series beside the model's replicas of it.

    `summary()` has a row for each statistic: its `observed` value, the replicas' `median` and
    interval, and `p_above`, the share of replicas above the observed value. A share near 0 or 1
    means that the model does not make series like this one.
    """

    kind = "replica check"
    settings: ReplicaSettings

    @property
    def replicas(self) -> xr.Dataset:
        """`temperature` in °C, and any `flux` in W m-2, by draw and year."""
        return self.group("replicas")

    @property
    def observed(self) -> xr.Dataset:
        """The series that was replicated, with the same variables by year."""
        return self.group("observed")

    def plot(self, ax: "Panels | None" = None) -> "Panels":
        """Draw the series among its replicas, and each statistic among theirs.

        Args:
            ax: One axes for the series, and then one for each row of `summary()`.

        Returns:
            Those axes.
        """
        from bayes_oc.ebm.figures.replicas import plot_replicas

        return plot_replicas(self, ax)

    def headline(self) -> str:
        table, settings = self.summary(), self.settings
        unusual = table[~table["p_above"].between(_UNUSUAL, 1 - _UNUSUAL)]
        words = [
            f"{name} ({row['observed']:.2g}, against {row['lower']:.2g} to {row['upper']:.2g})"
            for name, row in unusual.iterrows()
        ]
        verdict = f"is unusual in: {listed(words)}" if words else "is usual in every statistic"
        kind = "prior" if settings.prior else "posterior"
        return f"Among {self.replicas.sizes['draw']} {kind} replicas, {settings.subject} {verdict}."


def _eruption_years(depth: xr.DataArray) -> list[int]:
    """The years in which a large eruption's haze was thickest."""
    rise = depth - depth.rolling(year=_YEARS_BEFORE).min().shift(year=1)
    thickest = depth == depth.rolling(year=2 * _YEARS_BEFORE + 1, center=True, min_periods=1).max()
    return [
        int(year) for year in depth["year"].values[(thickest & (rise > _LARGE_ERUPTION)).values]
    ]


def _statistics(series: xr.Dataset, depth: xr.DataArray) -> Iterator[tuple[str, str, xr.DataArray]]:
    """The name, units and value of each test statistic, for one series or for many."""
    temperature = series["temperature"]
    recent = temperature.sel(year=slice(_LATEST_TREND_YEAR)).isel(year=slice(-_TREND_YEARS, None))
    recent = recent if recent.sizes["year"] == _TREND_YEARS else temperature[..., :_TREND_YEARS]
    slope = recent.polyfit("year", 1)["polyfit_coefficients"].sel(degree=1, drop=True)
    yield "Trend in {}-{}".format(*recent["year"].values[[0, -1]]), "°C per decade", 10 * slope

    window = temperature.rolling(
        year=_SMOOTHING_YEARS, center=True, min_periods=_SMOOTHING_YEARS - 4
    )
    weather = temperature - window.mean()
    yield "Scatter of single years", CELSIUS, weather.std("year")
    yield "Memory from year to year", "", xr.corr(weather, weather.shift(year=1), "year")

    after = temperature.rolling(year=2).mean().shift(year=-1)
    before = temperature.rolling(year=_YEARS_BEFORE).mean().shift(year=2)
    cooling = (after - before).reindex(year=_eruption_years(depth))
    if cooling.count():
        yield "Response to eruptions", CELSIUS, cooling.mean("year")
    if "flux" in series:
        yield "Mean heat uptake", "W m-2", series["flux"].mean("year")


def _of_record(
    projection: Projection, prior: bool, draws: int, seed: int
) -> tuple[xr.Dataset, xr.Dataset]:
    """The replicas of the record, and the record."""
    alone: Projection = revised(projection, groups={"prior": None})
    if prior:
        predictive.add_prior(alone, draws, seed, None, of_ensemble=False)
    else:
        per_chain = -(-draws // projection.posterior.sizes["chain"])
        predictive.add_posterior(alone, per_chain, seed, None, of_ensemble=False)
    drawn = alone.group("prior_predictive" if prior else "posterior_predictive")
    if "record" not in drawn:
        raise InputError(
            "This projection was saved without a model of its record. Renew it with "
            "projection.constrain(projection.observations)."
        )
    names = {"record": "temperature", "heat_uptake": "flux"}
    replicas = xr.Dataset(
        {
            new: (("draw", "year"), stacked(drawn[old]))
            for old, new in names.items()
            if old in drawn
        },
        {"year": drawn["year"].values},
    ).sel(year=projection.observations["year"])
    seen = record.measurements(
        projection.ensemble, projection.observations, projection.structure, projection.heat
    )
    return replicas, seen[list(replicas.data_vars)]


def _of_climate_model(
    fit: EnsembleFit, name: str, runs: xr.Dataset | None, prior: bool, draws: int, seed: int
) -> tuple[xr.Dataset, xr.Dataset]:
    """The replicas of one climate model's scenario run, and that run."""
    ensemble, rng = fit.ensemble, stream(seed, "replicas")
    if name not in ensemble["model"]:
        raise unknown("model", name, ensemble["model"].values)
    if "temperature" in ensemble and runs is not None:
        raise InputError("This fit holds the models' runs, so leave out `runs`.")
    if "temperature" not in ensemble and runs is None:
        raise InputError(
            "The ready-made fit does not hold the models' runs: give "
            f'runs=datasets.cmip6("ssp245", ["{name}"]).'
        )
    runs = ensemble if runs is None else check_ensemble(runs)
    same_years = runs.indexes["year"].equals(ensemble.indexes["year"])
    if (
        name not in runs["model"]
        or not same_years
        or not np.allclose(runs["doublings"], ensemble["doublings"])
    ):
        raise InputError(
            f"`runs` must have {name} with the years and forcing of {fit.description}."
        )
    fit = fit if fit.settings.options.joint else fit.ensemble_fit
    if prior:
        posterior, log_phi = fit.posterior, new_parameters(fit, rng)
    else:
        posterior = draws_of_models(fit)
        log_phi = stacked(posterior["log_phi"].sel(model=name))
    drawn = free_runs(posterior, log_phi, fit.structure, ensemble, ensemble, rng)
    kept = np.linspace(0, len(log_phi) - 1, min(draws, len(log_phi))).astype(int)
    run = runs[["temperature", "flux"]].sel(model=name).reset_coords(drop=True)
    replicas = xr.Dataset(
        {x: (("draw", "year"), values[kept]) for x, values in zip(run, drawn, strict=True)},
        {"year": ensemble["year"].values},
    )
    observed = [x for x in run if run[x].count()]
    return replicas.where(run.notnull())[observed], run[observed]


def check_replicas(
    fit: EnsembleFit,
    model: str | None = None,
    *,
    prior: bool = False,
    runs: xr.Dataset | None = None,
    draws: int = 400,
    level: float = 0.9,
    seed: int | None = None,
) -> ReplicaCheck:
    """Compare the observed record, or a climate model's run, with the model's replicas of it.

    A replica has new weather and new errors of measurement. The statistics are the trend over the
    30 years to 2024 or to the series' end; the standard deviation of departures from a 21-year
    running mean, and their correlation a year apart; and the mean of the two years from a large
    eruption's peak less that of the five years that end two years before it.

    Args:
        fit: A projection; or, with `model`, any fit of an ensemble.
        model: The climate model whose scenario run is checked. By default the record is.
        prior: Draw the replicas from a new member of the fitted ensemble, which has not been
            fitted to this series.
        runs: For the ready-made fit, which holds no runs: `datasets.cmip6("ssp245", [model])`.
        draws: About how many replicas. The ready-made fit has at most 100 of a climate model.
        level: Of the intervals.
        seed: By default that of the fit.

    Returns:
        The statistics as a table, with the replicas (draw, year) in °C and W m-2, and a figure.

    Examples:
        >>> import bayes_oc as boc
        >>> run = boc.datasets.cmip6("ssp245", ["CanESM5"])
        >>> check = boc.check_replicas(boc.datasets.cmip6_fit(), "CanESM5", runs=run)
        >>> check.replicas["temperature"].dims
        ('draw', 'year')
    """
    check_level(level)
    if not isinstance(fit, EnsembleFit) or (model is None and not isinstance(fit, Projection)):
        raise InputError("Give a projection; or an ensemble's fit, and a climate model's name.")
    if draws < 20:
        raise InputError(f"A check needs at least 20 replicas; got {draws}.")
    seed = fit.seed if seed is None else resolve_seed(seed)
    if model is not None:
        replicas, observed = _of_climate_model(fit, model, runs, prior, draws, seed)
        words = {"subject": model, "baseline": "pre-industrial"}
    elif runs is not None or not isinstance(fit, Projection):
        raise InputError("`runs` goes with the name of a climate model.")
    else:
        replicas, observed = _of_record(fit, prior, draws, seed)
        subject = fit.observations.attrs.get("name", "the record")
        words = {"subject": subject, "baseline": fit.baseline_words()}
    if observed["temperature"].count() < _TREND_YEARS:
        raise InputError(f"The statistics need a series of at least {_TREND_YEARS} years.")

    depth, tail = fit.ensemble["aerosol_depth"], (1 - level) / 2
    rows: dict[str, dict[str, Any]] = {}
    values = {}
    for (name, units, truth), (*_, drawn) in zip(
        _statistics(observed, depth), _statistics(replicas, depth), strict=True
    ):
        lower, median, upper = np.quantile(drawn, [tail, 0.5, 1 - tail])
        rows[name] = {"observed": float(truth), "median": median, "lower": lower, "upper": upper}
        rows[name] |= {"p_above": float((drawn > truth).mean()), "units": units}
        values[name] = drawn.values
    table = pd.DataFrame.from_dict(rows, orient="index").rename_axis("statistic")
    statistics = xr.DataArray(
        list(values.values()), {"statistic": list(values)}, ("statistic", "draw")
    )
    for series in (replicas, observed):
        for quantity, variable in series.items():
            variable.attrs = {"units": CELSIUS if quantity == "temperature" else "W m-2"}
    groups = {
        "replicas": replicas,
        "observed": observed,
        "statistics": statistics.to_dataset(name="value"),
    }
    return ReplicaCheck.from_table(table, groups, level=level, prior=bool(prior), **words)
