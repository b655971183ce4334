"""Kriging of whole series as a PyMC model, and one call for many regions."""

import copy
from collections.abc import Mapping, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any, ClassVar, Self, Unpack

import numpy as np
import xarray as xr
from threadpoolctl import threadpool_limits

from bayes_oc.core.execution import Executors, Task, fingerprint, run_tasks
from bayes_oc.core.options import SamplerKeywords, derive_seed, resolve_seed, stream
from bayes_oc.core.priors import Prior, Priors
from bayes_oc.errors import ConvergenceWarning, InputError, listed, notify, unknown
from bayes_oc.inference.assumptions import Assumption
from bayes_oc.inference.fit import revised, stacked
from bayes_oc.inference.folds import Fold, Prediction
from bayes_oc.inference.model import BayesianModel
from bayes_oc.kriging.closed_form.conditioning import (
    conditional_responses,
    conditioned,
    left_out_log_likelihood,
)
from bayes_oc.kriging.closed_form.draws import estimate_of
from bayes_oc.kriging.closed_form.kcc import kcc, paired_kcc
from bayes_oc.kriging.closed_form.pairing import order_of_warmth, paired_responses
from bayes_oc.kriging.closed_form.problem import NOISE, Problem, autocovariances
from bayes_oc.kriging.data.kriging_data import WORLD, KrigingData, own_names
from bayes_oc.kriging.model.assumptions import of_kriging
from bayes_oc.kriging.model.importance import ImportanceSampler
from bayes_oc.kriging.results.fit import KrigingFit
from bayes_oc.kriging.results.regional import Kriging

if TYPE_CHECKING:
    import pymc as pm

_OF_TRAITS = ("spread", "family_correlation")
_DATA_OF_TRAITS, _DATA_OF_PROBLEM = ("average", "loadings"), ("design", "places", "error")
_CLOSED_FORM_DRAWS = 4000, 1000
"""For one region, and for several."""


def _priors_of(problem: Problem) -> dict[str, Prior]:
    (world, _), (region, _) = problem.models_noise
    return {
        "sd_fast": Prior("LogNormal", mu=np.log(0.8 * world), sigma=0.5),
        "memory_fast": Prior("Beta", alpha=2, beta=4),
        "sd_slow": Prior("LogNormal", mu=np.log(0.5 * world), sigma=0.5),
        "memory_slow": Prior("Beta", alpha=16, beta=2),
        "region_sd": Prior("LogNormal", mu=np.log(region), sigma=0.3),
        "region_memory": Prior("Beta", alpha=1.5, beta=3),
        "spread": Prior("LogNormal", mu=0, sigma=1),
        "family_correlation": Prior("Beta", alpha=2, beta=2),
    }


def _checked(data: Any) -> KrigingData:
    if not isinstance(data, KrigingData):
        raise InputError(f"Expected a KrigingData; got {type(data).__name__}.")
    return data


class KrigingModel(BayesianModel[KrigingFit]):
    """The real world's forced response, for the globe and a region, is that of a new model.

    This is the kriging of Ribes, Qasmi and Gillett (2021), doi:10.1126/sciadv.abc0671, with the
    ensemble's mean and covariance and the internal variability unknown, and families dependent.
    The covariance is that of independent traits, such as a model's sensitivity.

    Args:
        data: The runs and the observations.
        region: The one to fit, if the data have several. `krige` fits many, and `cross_validate`
            tests all of them.
        priors: Overrides by name.
    """

    fit_class = KrigingFit
    fixed_data = (*_DATA_OF_TRAITS, "lag", *_DATA_OF_PROBLEM)
    sampler_defaults: ClassVar[Mapping[str, Any]] = {
        "draws": 300,
        "tune": 150,
        "target_accept": 0.8,
    }

    def __init__(
        self, data: KrigingData, region: str | None = None, *, priors: Priors | None = None
    ) -> None:
        self.data = _checked(data) if region is None else _checked(data).select([region])
        self.region = self.data.regions[0]
        self._problem = Problem(self.data._dataset, self.region)
        super().__init__(priors, data=self.data, region=region)

    def default_priors(self) -> dict[str, Prior]:
        return _priors_of(self._problem)

    def assumptions(self) -> list[Assumption]:
        return of_kriging(self.data, self.priors, self.region)

    def inputs(self) -> dict[str, xr.Dataset]:
        return {"data": self.data._dataset}

    @classmethod
    def from_inputs(cls, inputs: Mapping[str, xr.Dataset], **options: Any) -> Self:
        return cls(KrigingData.from_dataset(inputs["data"]), **options)

    def arrays(self) -> xr.Dataset:
        """What the model is built from, for a PyMC model of your own: see models/ribes2021.py.

        A response is `average + loadings @ traits`. `shapes` takes it to the region's years, and
        `design` to the `observed` values, whose measurement `error` has this covariance.

        Returns:
            The arrays, with named dims. Temperatures are in °C.
        """
        problem, traits = self._problem, self._problem.traits
        series, years = problem.places.astype(int).T
        unused = len(traits.average) - problem.shapes.shape[1]
        variables = {
            "average": ("coefficient", traits.average),
            "loadings": (("coefficient", "trait"), traits.loadings),
            "contrasts": (("contrast", "trait"), traits.contrasts),
            "relatedness": ("contrast", traits.relatedness),
            "overlap": ("contrast", traits.overlap),
            "pooled": ((), traits.pooled),
            "shapes": (("year", "coefficient"), np.pad(problem.shapes, ((0, 0), (unused, 0)))),
            "observed": ("value", problem.values),
            "observed_year": ("value", problem.years[years]),
            "regional": ("value", series == 1),
            "design": (("value", "coefficient"), problem.design),
            "error": (("value", "other_value"), problem.error),
        }
        return xr.Dataset(variables, {"trait": traits.names, "year": problem.years}).copy(deep=True)

    def define(self, model: "pm.Model") -> None:
        import pymc as pm

        from bayes_oc.inference.parts.variables import from_prior
        from bayes_oc.kriging.model.distributions import ObservedSeries

        if len(self.data.regions) > 1:
            raise InputError(
                f"The model takes one region, of {listed(self.data.regions)}; `krige` fits many."
            )
        problem, traits = self._problem, self._problem.traits
        model.add_coords({"trait": traits.names, "contrast": range(len(traits.contrasts))})
        lags = np.arange(len(problem.years), dtype=float)
        arrays = {name: getattr(traits, name) for name in _DATA_OF_TRAITS} | {"lag": lags}
        arrays |= {name: getattr(problem, name) for name in _DATA_OF_PROBLEM}
        average, loadings, lag, *layout = (pm.Data(name, x) for name, x in arrays.items())

        noise = [from_prior(name, self.priors[name], positive=True) for name in NOISE]
        spread, kinship = (
            from_prior(x, self.priors[x], "trait", positive=True) for x in _OF_TRAITS
        )
        contrasts = pm.Normal(
            "contrasts",
            0,
            spread * traits.variances(kinship) ** 0.5,
            observed=traits.contrasts,
            dims=("contrast", "trait"),
        )
        centre, sd = traits.new_family(contrasts, spread, kinship)
        mean, covariance = average + loadings @ centre, (loadings * sd**2) @ loadings.T
        lagged = autocovariances(noise, lag, pm.math)
        ObservedSeries("observed", mean, covariance, lagged, *layout, observed=problem.values)

    def _given(
        self, seen: Mapping[Any, Any], draws: Mapping[str, np.ndarray]
    ) -> tuple[Problem, np.ndarray, np.ndarray, np.ndarray]:
        """The problem with the observed variables as `seen`, and each draw's prior and noise."""
        problem, traits = copy.copy(self._problem), copy.copy(self._problem.traits)
        problem.values, traits.contrasts = (np.asarray(seen[x]) for x in ("observed", "contrasts"))
        noise = np.column_stack([draws[name] for name in NOISE])
        return problem, *traits.prior(*(draws[name] for name in _OF_TRAITS)), noise

    def finish(self, fit: KrigingFit) -> KrigingFit:
        """A forced response for each draw, and the log likelihood that `az.loo` needs."""
        observed = fit.group("observed_data")
        draws = {name: stacked(fit.posterior[name]) for name in (*NOISE, *_OF_TRAITS)}
        problem, mean, root, noise = self._given(observed, draws)
        with threadpool_limits(1):
            rng = stream(fit.seed, "responses")
            responses = conditional_responses(problem, mean, root, noise, rng)
            pointwise = left_out_log_likelihood(problem, mean, root, noise)
        densities = fit.group("log_likelihood")
        shape = densities.sizes["chain"], densities.sizes["draw"], -1
        by_value = ("chain", "draw", *observed["observed"].dims), pointwise.reshape(shape)
        groups = {
            "estimate": estimate_of(problem, responses, noise).expand_dims(region=[self.region]),
            "log_likelihood": densities.drop_dims(["contrast", "trait"]).assign(observed=by_value),
        }
        return revised(fit, groups=groups, draw_seed=fit.seed)

    def _paired_estimate(self, fit: KrigingFit, seed: int) -> xr.Dataset:
        """The fit's responses drawn again, paired with those of any other region for this seed."""
        draws = {name: stacked(fit.posterior[name]) for name in (*NOISE, *_OF_TRAITS)}
        problem, mean, root, noise = self._given(fit.group("observed_data"), draws)
        with threadpool_limits(1):
            means, covariances = conditioned(problem, mean, root, noise).moments()
            order = order_of_warmth(problem, means, seed)
            responses = paired_responses(problem, means[order], covariances[order], seed)
        return estimate_of(problem, responses, noise[order]).expand_dims(region=[self.region])

    def simulate(self, rng: np.random.Generator) -> tuple[Self, dict[str, np.ndarray]]:
        """The true forced warming is drawn too, although the PyMC model integrates it out."""
        other, truth = super().simulate(rng)
        problem, mean, root, noise = self._given(truth, {k: x[None] for k, x in truth.items()})
        drawn = estimate_of(problem, conditional_responses(problem, mean, root, noise, rng), noise)
        groups = {
            "estimate": drawn.expand_dims(region=[self.region]),
            "input_data": self.data._dataset,
        }
        true = Kriging.from_groups(groups)
        late = true.forced().trajectories().sel(year=slice(*true.last_period)).mean()
        return other, truth | {"forced warming in {}-{}".format(*true.last_period): late.values}

    def ensemble_members(self) -> dict[str, str]:
        return dict(zip(self.data.models, map(str, self._problem.families), strict=True))

    def hold_out(
        self,
        names: list[str],
        seed: int,
        under: Mapping[str, xr.Dataset] | None = None,
        **options: Any,
    ) -> Fold:
        """Fit without some climate models, and predict them.

        It uses importance sampling, or NUTS if there are sampler options, priors or extensions.

        Args:
            names: The climate models to leave out.
            seed: Fixes the random numbers.
            under: Other scenarios' runs to predict, each as from `KrigingData.to_dataset`.
            **options: For `fit`.

        Returns:
            The predictions of those models, with their true values.
        """
        from bayes_oc.kriging.model import perfect_model as test

        data = self.data._dataset
        others = KrigingData.from_dataset(data.drop_sel(model=names))._dataset
        plain = (
            type(self) is KrigingModel
            and self.priors == self.default_priors()
            and not options.keys() - {"progressbar", "cores"}
        )
        problems = [
            Problem(others, region)
            for region in ([self.region] if self.region == WORLD else self.data.regions)
        ]
        scenarios = test.scenarios_of(data, under or {})
        found: list[Prediction] = []
        with threadpool_limits(1):
            for name in names:
                rng = stream(seed, name)
                sampler = ImportanceSampler(rng)
                for problem in problems:
                    quick = partial(test.by_importance, sampler, _priors_of(problem))
                    slow = partial(self._by_nuts, others, derive_seed(seed, name), options)
                    estimate = quick if plain else slow
                    found += test.predictions(data, name, names, scenarios, problem, estimate, rng)
        return Fold(found)

    def _by_nuts(
        self, others: xr.Dataset, seed: int, options: dict[str, Any], problem: Problem
    ) -> xr.Dataset:
        model = self.replace(data=KrigingData.from_dataset(others), region=problem.regions[-1])
        model._problem = problem
        return model.fit(seed, **options).group("estimate").isel(region=0)


def _fit_region(model: KrigingModel, seed: int, options: dict[str, Any]) -> xr.Dataset:
    fit = model.fit(derive_seed(seed, model.region), **options)
    problems = "; ".join(fit.diagnostics.problems)
    return model._paired_estimate(fit, seed).assign_attrs(problems=problems)


def _by_closed_form(data: KrigingData, region: str, seed: int, paired: bool) -> xr.Dataset:
    problem, count = Problem(data._dataset, region), _CLOSED_FORM_DRAWS[paired]
    rng = stream(seed, region)
    draws = paired_kcc(problem, count, seed) if paired else kcc(problem, count, rng)
    return draws.expand_dims(region=[region])


def krige(
    data: KrigingData,
    method: str = "bayes",
    regions: Sequence[str] | None = None,
    *,
    seed: int | None = None,
    executor: Executors = None,
    **options: Unpack[SamplerKeywords],
) -> Kriging:
    """Project the warming of regions, each from its own observations and the globe's.

    The draws of regions that are kriged in one call are paired, so they can be added or subtracted.

    Args:
        data: The runs and the observations.
        method: "bayes" for `KrigingModel`, or "kcc" for the closed form of Ribes et al. (2021).
        regions: By default all of the data's.
        seed: Fixes every random number.
        executor: For several regions by "bayes", as for `compare_priors`.
        **options: Sampler options, as for `fit`.

    Returns:
        A `Kriging`. For one region by "bayes" it is a `KrigingFit`, which has diagnostics too.

    Examples:
        >>> result = boc.krige(boc.datasets.synthetic_region(), "kcc")
        >>> result.regions
        ['synthetic region']
        >>> result.forced().warming("2081-2100").median > result.forced("world").warming().median
        True
    """
    wanted = [regions] if isinstance(regions, str) else regions or _checked(data).regions
    regions = list(dict.fromkeys(own_names(wanted, _checked(data)._dataset["region"].values)))
    data = _checked(data).select(regions)
    if method not in ("bayes", "kcc"):
        raise unknown("method", method, ("bayes", "kcc"))
    if method == "bayes" and len(regions) == 1:
        if executor not in (None, "serial"):
            notify("The executor has no effect on one region, which is fitted in this process.")
        return KrigingModel(data, regions[0]).fit(seed, **options)
    settings: dict[str, Any] = {"method": method, "paired": len(regions) > 1}
    if method == "kcc":
        if options or executor:
            raise InputError(f"{listed(options) or 'executor'} does not apply to the closed form.")
        seed = resolve_seed(seed or 0)
        with threadpool_limits(1):
            found = {x: _by_closed_form(data, x, seed, settings["paired"]) for x in regions}
    else:
        seed, shown = resolve_seed(seed), options.pop("progressbar", True)
        each = {"cores": None if executor == "serial" else 1, **options, "progressbar": False}
        models = {x: KrigingModel(data, x) for x in regions}
        tasks = {
            x: Task(_fit_region, (model, seed, each), fingerprint(model.inputs()))
            for x, model in models.items()
        }
        found, settings["failures"] = run_tasks("Fitting regions", tasks, executor, None, shown)
        settings["unconverged"] = {
            x: part.attrs["problems"] for x, part in found.items() if part.attrs["problems"]
        }
        if settings["unconverged"]:
            notify(
                f"These regions' fits have not converged: {listed(settings['unconverged'])}.",
                ConvergenceWarning,
            )
    estimate = xr.concat(found.values(), "region", combine_attrs="drop")
    return Kriging.from_groups(
        {"estimate": estimate, "input_data": data._dataset}, draw_seed=seed, **settings
    )
