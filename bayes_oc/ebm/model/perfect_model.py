"""One fold of the perfect-model test (Sansom et al., section 3.6), with its peers."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from bayes_oc.core.options import derive_seed, stream
from bayes_oc.core.paths import WarmingPaths
from bayes_oc.ebm import closed_form, heat, physics, record
from bayes_oc.ebm.closed_form import anomaly_method
from bayes_oc.ebm.model.abrupt import AbruptEBM, MaximumLikelihood
from bayes_oc.ebm.model.observed import RealInputs
from bayes_oc.ebm.results.projection import Projection
from bayes_oc.ebm.sensitivities import TYPICAL_RATIO
from bayes_oc.errors import InputError, muted
from bayes_oc.inference.diagnostics import Diagnostics, diagnose
from bayes_oc.inference.fit import stacked
from bayes_oc.inference.folds import Fold, Prediction

RECORDS = 4
"""How many times a held-out model is seen as observed, each time with other errors."""
_LAST_OBSERVED_YEAR = 2019
_PERIOD_YEARS, _FEWEST_YEARS = 20, 10
# Scores are means over many models, so each needs far fewer draws than a quoted interval does.
_SHORT = {"draws": 300, "tune": 100, "chains": 2, "retries": 0}
SHORT_REAL_WORLD = {"draws": 400, "tune": 150, "chains": 1}


def _perfect_record(temperature: xr.DataArray, like: xr.Dataset | None) -> xr.Dataset:
    last = _LAST_OBSERVED_YEAR if like is None else int(like["year"][-1])
    first, end = temperature["year"].values[[0, -1]]
    if not first < last < end:
        raise InputError(f"The runs must start before {last} and end after it; give observations.")
    past = temperature.sel(year=slice(last))
    return xr.Dataset({"temperature": past, "sd": xr.zeros_like(past)})


@dataclass(frozen=True)
class PerfectModelTest:
    """How held-out climate models take the place of the real world.

    Attributes:
        real: The real records, whose years they are seen in.
        under: The same models' runs in other scenarios.
        as_observed: Whether they also get those records' baseline and errors.
    """

    real: RealInputs | None
    under: Mapping[str, xr.Dataset]
    as_observed: bool

    def of_two_stages(
        self,
        model: Any,
        names: list[str],
        seed: int,
        options: dict[str, Any],
        project: Callable[..., Projection],
    ) -> Fold:
        """Fit the ensemble's `model` without `names`, and `project(fit, seed, **seen)` each."""
        fit = self._trained(model, names).fit(seed, **_with_few_draws(options))
        return self._fold(model.ensemble, names, seed, lambda own, seen: project(fit, own, **seen))

    def of_joint_fits(
        self, model: Any, names: list[str], seed: int, options: dict[str, Any]
    ) -> Fold:
        """Fit the joint `model` without `names`, once for each of their records."""
        trained, options = self._trained(model, names), _with_few_draws(options)

        def project(own_seed: int, seen: dict[str, Any]) -> Projection:
            projection: Projection = trained.replace(**seen).fit(own_seed, **options)
            return projection

        return self._fold(model.ensemble, names, seed, project)

    def _trained(self, model: Any, names: list[str]) -> Any:
        # Replacing the ensemble also has the slow error's size learned again, without these models.
        trained = model.replace(ensemble=model.ensemble.drop_sel(model=names))
        if self.as_observed or "air_ratio" not in trained.priors:
            return trained
        return trained.replace(priors=trained.priors | {"air_ratio": record.ratio_prior(1.0)})

    def _seen(self, run: xr.Dataset, rng: np.random.Generator) -> dict[str, Any]:
        """The arguments of `RealWorldEBM` that show a climate model's `run` as the real world."""
        real = self.real
        seen = {} if real is None else real.arguments()
        if real is not None and self.as_observed:
            # The test's errors stay the same whatever the model on trial believes of them.
            seen["observations"] = record.as_observed(
                run["temperature"], real.observations, record.air_ratio_of(real.observations), rng
            )
        else:
            seen["observations"] = _perfect_record(run["temperature"], seen.get("observations"))
        if real is not None and real.heat is not None:
            flux = run["flux"].sel(year=real.heat["year"][1:])
            errors = heat.draw_uptake_errors(real.heat, 1, rng)[0]
            seen["heat"] = heat.with_uptake(real.heat, flux + errors)
        return seen

    def _fold(
        self,
        ensemble: xr.Dataset,
        names: list[str],
        seed: int,
        project: Callable[[int, dict[str, Any]], Projection],
    ) -> Fold:
        fitted = str(ensemble.attrs.get("scenario", "the fitted scenario"))
        scenarios = {fitted: ensemble} | dict(self.under)
        predictions: list[Prediction] = []
        unconstrained: dict[str, xr.Dataset] = {}
        tables, divergences = [], 0
        for name in names:
            rng, abrupt = stream(seed, name), AbruptEBM(ensemble, name).maximum_likelihood()
            for number in range(RECORDS if self.as_observed else 1):
                own_seed = derive_seed(seed, name + "'" * number)
                with muted():
                    seen = self._seen(ensemble.sel(model=name, drop=True), rng)
                projection = project(own_seed, seen)
                if projection.settings.options.joint:
                    unconstrained.clear()
                others = {x: runs for x, runs in self.under.items() if name in runs["model"]}
                pathways = projection.under_each(others) if others else None
                paths = {fitted: projection, **(pathways.warmings if pathways else {})}
                for scenario in paths.keys() - unconstrained.keys():
                    whole = pathways[scenario] if pathways and scenario in others else projection
                    unconstrained[scenario] = whole.new_model(seed)

                new = unconstrained[fitted]
                found: list[Prediction] = []
                if number == 0:
                    found += _by_year(projection, new, ensemble, abrupt, name, own_seed)
                found += _sensitivities(projection, new, ensemble, abrupt, name)
                for scenario, path in paths.items():
                    periods = list(
                        _periods(int(projection.observations["year"][-1]), path.last_year)
                    )
                    held_out = _HeldOut(
                        name, names, scenarios[scenario], scenario, projection.observations
                    )
                    # Further records are for the headline, which is the last period.
                    for period in periods[:1] if number else periods:
                        found += _of_period(
                            held_out, period, path, unconstrained[scenario], own_seed
                        )
                predictions += [replace(x, record=number) for x in found]
                label = f"{name}, record {number + 1}" if self.as_observed else name
                scored = {f"{x} of {label}": draws for x, draws in projection.quantities().items()}
                tables.append(diagnose(scored, key=False))
                divergences = max(divergences, projection.diagnostics.divergences)
        return Fold(predictions, Diagnostics(pd.concat(tables), divergences))


def _with_few_draws(options: dict[str, Any]) -> dict[str, Any]:
    return options if "draws" in options else _SHORT | options


def _by_year(
    projection: Projection,
    new: xr.Dataset,
    ensemble: xr.Dataset,
    abrupt: MaximumLikelihood,
    name: str,
    seed: int,
) -> Iterator[Prediction]:
    """Each future year's temperature and flux."""
    held, seen = ensemble.sel(model=name, drop=True), projection.observations
    held = held.assign(temperature=record.on_baseline(held["temperature"], seen))
    own, count = projection.group("predictions"), new["ecs"].size
    future = ensemble["year"].values > int(seen["year"][-1])
    anomalies = anomaly_method(
        projection.ensemble["temperature"], seen, closed_form.reference(seen)
    )
    alone = abrupt.predict(count, derive_seed(seed, "alone"))
    series = {
        ("temperature", "HierarchicalEBM"): stacked(own["warming"]),
        ("temperature", "unconstrained"): stacked(record.on_baseline(new["warming"], seen)),
        ("temperature", "anomaly method"): np.asarray(anomalies.draws(count, seed)).T,
        ("temperature", "abrupt-4xCO2 alone"): record.on_baseline(
            alone["temperature"], seen
        ).values,
        ("flux", "HierarchicalEBM"): stacked(own["flux"]),
        ("flux", "abrupt-4xCO2 alone"): alone["flux"].values,
    }
    for (quantity, method), draws in series.items():
        yield Prediction(name, quantity, method, held[quantity][future], draws[:, future])


def _sensitivities(
    projection: Projection,
    new: xr.Dataset,
    ensemble: xr.Dataset,
    abrupt: MaximumLikelihood,
    name: str,
) -> Iterator[Prediction]:
    """ECS against the model's abrupt-4xCO2 run, and TCR against its 1pctCO2 run.

    In an ensemble without such runs, the abrupt run's boxes and the typical ratio stand in.
    """
    truths = {"ecs": abrupt.parameters["F_C"] / abrupt.parameters["k1"]}
    if "tcr" in ensemble:
        truths["tcr"] = float(ensemble["tcr"].sel(model=name))
    else:
        truths["tcr"] = TYPICAL_RATIO * float(physics.tcr(np.log(abrupt.parameters.to_numpy())))
    for quantity, truth in truths.items():
        for method, draws in (("HierarchicalEBM", projection.posterior), ("unconstrained", new)):
            if np.isfinite(truth):
                yield Prediction(name, quantity.upper(), method, truth, stacked(draws[quantity]))


def _periods(last_seen: int, end: int) -> Iterator[tuple[int, int]]:
    """The unseen years of each 20, counted back from the end."""
    for last in range(end, last_seen, -_PERIOD_YEARS):
        if last == end or last - last_seen >= _FEWEST_YEARS:
            yield max(last - _PERIOD_YEARS, last_seen) + 1, last


class _HeldOut(NamedTuple):
    """One climate model in one scenario: its `family` in the fold, all `runs`, and its record."""

    name: str
    family: list[str]
    runs: xr.Dataset
    scenario: str
    seen: xr.Dataset


def _of_period(
    held: _HeldOut, period: tuple[int, int], path: WarmingPaths, new: xr.Dataset, seed: int
) -> Iterator[Prediction]:
    """The mean warming of a period, over the years of it that the model ran."""
    temperature = record.on_baseline(held.runs["temperature"], held.seen)
    truth = temperature.sel(model=held.name, year=slice(*period)).dropna("year")
    if not truth.size:
        return
    paths = {
        "HierarchicalEBM": path.trajectories(),
        "unconstrained": record.on_baseline(new["warming"], held.seen),
    }
    years, others = truth["year"].values, temperature.drop_sel(model=held.family, errors="ignore")
    methods = {method: np.ravel(x.sel(year=years).mean("year")) for method, x in paths.items()}
    methods |= closed_form.predictions(
        others, held.seen, (years[0], years[-1]), new["ecs"].size, seed
    )
    quantity = "warming in {}-{} under {}".format(*period, held.scenario)
    label = held.scenario if period[1] == path.last_year else ""
    for method, draws in methods.items():
        yield Prediction(held.name, quantity, method, truth.mean().item(), draws, label)
