"""The pattern of every model: data in, a PyMC model, a fit."""

import copy
import dataclasses
import logging
from collections.abc import Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar, Generic, Self, TypeVar

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from bayes_oc.errors import ConvergenceWarning, InputError, notify, unknown
from bayes_oc.inference._compat import quietly
from bayes_oc.inference.diagnostics import Diagnostics, diagnose, flatten
from bayes_oc.inference.estimate import Estimate, SampleEstimate
from bayes_oc.inference.options import SamplerOptions
from bayes_oc.inference.priors import Prior, Priors, merge_priors
from bayes_oc.inference.result import Result

if TYPE_CHECKING:
    import pymc as pm

Quantities = dict[str, xr.DataArray]
_INPUT = "input_"
_log = logging.getLogger("bayes_oc")


class Fit(Result):
    """Posterior draws, with the data, priors and seed that gave them."""

    @property
    def idata(self) -> xr.DataTree:
        """The draws and inputs as a tree for ArviZ; ArviZ 0.23 needs `az.from_datatree`."""
        return self._tree

    @property
    def posterior(self) -> xr.Dataset:
        return self._group("posterior")

    @property
    def priors(self) -> dict[str, Prior]:
        return {name: Prior(**prior) for name, prior in self._settings["priors"].items()}

    @property
    def seed(self) -> int:
        return int(self._settings["sampler"]["seed"])

    @property
    def diagnostics(self) -> Diagnostics:
        table = self._group("diagnostics").to_dataframe()
        return Diagnostics(table, int(self._group("sample_stats")["diverging"].sum()))

    def summary(self, level: float = 0.9) -> pd.DataFrame:
        """Mean, median, standard deviation and interval of the main quantities."""
        rows = {}
        for name, variable in self._summarised().items():
            labels, draws = flatten(name, variable)
            for i, label in enumerate(labels):
                rows[label] = SampleEstimate(draws[..., i]).to_dict(level)
        return pd.DataFrame(rows).T.join(self.diagnostics.table[["rhat", "ess"]])

    def _input(self, name: str) -> xr.Dataset:
        return self._group(_INPUT + name)

    def _quoted(self) -> Quantities:
        """Draws of what users quote."""
        raise NotImplementedError

    def _key_quantities(self) -> Quantities:
        """What is held to the stricter standard of convergence."""
        return self._quoted()

    def _summarised(self) -> Quantities:
        return self._quoted()

    def _parameters(self) -> Quantities:
        return {str(name): draws for name, draws in self.posterior.data_vars.items()}

    def _simulated(self) -> Quantities:
        """The draws of what `BayesianModel._simulate` gives true values for."""
        return Fit._parameters(self)

    def _closed_form(self) -> tuple[dict[str, tuple[xr.DataArray, Estimate]], str]:
        """Draws and the closed form of each quantity that has one, and what it assumes."""
        raise InputError(f"A {type(self).__name__} has no closed form to be held against.")

    def _log_likelihood(self) -> NDArray[Any]:
        """(chain, draw), for power-scaling."""
        return self.posterior["log_likelihood"].to_numpy()

    def _log_priors(self) -> dict[str, NDArray[Any]]:
        """Each named prior's log density at the draws of the variable of that name."""
        from bayes_oc.inference import covariance, variables

        return {
            name: (covariance if name.endswith("covariance") else variables).log_density(
                prior, self.posterior[name].values
            )
            for name, prior in self.priors.items()
            if name in self.posterior
        }

    def _diagnose(self, known: pd.DataFrame | None = None) -> Self:
        """Store the diagnostics. `known` rows are not redone."""
        done = set() if known is None else {label.split("[")[0] for label in known.index}
        parameters = {name: x for name, x in self._parameters().items() if name not in done}
        tables = [
            known,
            diagnose(parameters, key=False),
            diagnose(self._key_quantities(), key=True),
        ]
        table = pd.concat(tables)
        table = table[~table.index.duplicated(keep="last")]
        self._tree["diagnostics"] = xr.Dataset(
            {name: ("quantity", column.to_numpy()) for name, column in table.items()},
            {"quantity": np.array(table.index, dtype=str)},
        )
        return self

    def _warn(self) -> Self:
        if problems := self.diagnostics.problems:
            notify(f"The fit has not converged. {'; '.join(problems)}.", ConvergenceWarning)
        return self


@dataclasses.dataclass(frozen=True)
class Fold:
    """A held-out model's values (quantity, target), and each method's draws of them.

    Draws are (quantity, target, draw), NaN where a method makes no prediction.
    """

    fit: Fit
    truth: xr.DataArray
    predictions: dict[str, NDArray[Any]]


FitT = TypeVar("FitT", bound=Fit)


class BayesianModel(Generic[FitT]):
    """Data and named priors. Constructing one validates; only `fit` samples."""

    _sampler_defaults: ClassVar[dict[str, Any]] = {}

    def __init__(self, priors: Priors | str | None, **arguments: Any) -> None:
        self._arguments = arguments
        if isinstance(priors, str):
            if priors not in self.named_priors:
                raise unknown("set of priors", priors, self.named_priors)
            priors = self.named_priors[priors]
        self._overrides = dict(priors or {})
        self._priors = merge_priors(self._default_priors(), self._overrides)
        self._built: set[str] = set()

    @property
    def priors(self) -> dict[str, Prior]:
        """Every named prior, the user's laid over the defaults."""
        return dict(self._priors)

    @property
    def named_priors(self) -> Mapping[str, Priors]:
        """Ready-made alternatives, which `priors=` accepts by name."""
        return {}

    @property
    def alternatives(self) -> dict[str, dict[str, Any]]:
        """What `compare_priors` tries by default."""
        return {name: dict(priors) for name, priors in self.named_priors.items()}

    @cached_property
    def model(self) -> "pm.Model":
        """The PyMC model. What you add to it takes part in `fit`."""
        model = self._build()
        self._built = set(model.named_vars)
        return model

    def fit(self, seed: int | None = None, **options: Any) -> FitT:
        """Sample the posterior with NUTS.

        Args:
            seed: Fixes every random number. Without one a new seed is chosen and recorded.
            **options: `draws`, `tune`, `chains`, `cores`, `target_accept`, `thin`, `progressbar`,
                `sampler` ("nutpie" or "pymc"), and `retries`: how often a fit that has not
                converged is run again, longer or with smaller steps (2, or 0 if you set `draws`).

        Warns:
            ConvergenceWarning: If the diagnostics fall short; it says what to change.
        """
        checked = self._sampler_options(seed, options)
        fit = self._attempt(checked, None)
        while remedy := fit.diagnostics._remedy(checked):
            _log.info(
                "%s. Sampling again with target_accept=%.3f and thin=%d.",
                "; ".join(problem.split(":")[0] for problem in fit.diagnostics.problems),
                remedy.target_accept,
                remedy.thin,
            )
            checked, fit = remedy, self._attempt(remedy, fit.posterior)
        return fit._warn()

    def _attempt(self, checked: SamplerOptions, earlier: xr.Dataset | None) -> FitT:
        posterior, statistics = self._sample(checked, earlier)
        groups = {"posterior": posterior, "sample_stats": statistics}
        groups |= {_INPUT + name: data for name, data in self._inputs().items()}
        return self._finish(
            groups,
            {
                "model": type(self).__name__,
                "options": self._options(),
                "priors": self._priors,
                "sampler": dataclasses.asdict(checked),
                "extensions": self._extensions(),
            },
        )

    def _sample(
        self, options: SamplerOptions, earlier: xr.Dataset | None
    ) -> tuple[xr.Dataset, xr.Dataset]:
        """The posterior and the sampler's statistics; `earlier` is a failed attempt's posterior."""
        model = self.model
        from bayes_oc.inference.sampling import sample

        return sample(model, options)

    def _sampler_options(self, seed: int | None, options: dict[str, Any]) -> SamplerOptions:
        return SamplerOptions.checked(seed, options, self._sampler_defaults)

    def _extensions(self) -> list[str]:
        """Variables that the user has added to the PyMC model."""
        return sorted(set(self.model.named_vars) - self._built) if "model" in vars(self) else []

    def _replace(self, **changes: Any) -> Self:
        """The same model with other constructor arguments."""
        if added := self._extensions():
            raise InputError(
                f"This study rebuilds the model, which would lose what you added ({added[0]}). "
                "Subclass the model and add your variables in its `extend` method."
            )
        # A subclass's constructor may take other arguments, so its attributes are copied instead.
        ours = next(cls for cls in type(self).__mro__ if cls.__module__.startswith("bayes_oc."))
        kind: Any = type(self) if ours is BayesianModel else ours
        other = copy.copy(self)
        kind.__init__(other, **{**self._arguments, "priors": self._overrides, **changes})
        return other

    def extend(self, model: "pm.Model") -> None:
        """Override this to add PyMC code that survives the refits of a study."""

    def _build(self) -> "pm.Model":
        with quietly():
            import pymc as pm

            with pm.Model(model=None) as model:
                self._define(model)
                self.extend(model)
        return model

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "model"}

    def __repr__(self) -> str:
        lines = [f"  {name} ~ {prior!r}" for name, prior in self._priors.items()]
        return "\n".join([f"{type(self).__name__} with priors", *lines])

    def _default_priors(self) -> dict[str, Prior]:
        raise NotImplementedError

    def _define(self, model: "pm.Model") -> None:
        """Add the variables to the empty `model`, which is the current context."""
        raise NotImplementedError

    def _inputs(self) -> dict[str, xr.Dataset]:
        """The data, as they are saved with a fit."""
        raise NotImplementedError

    def _options(self) -> dict[str, Any]:
        """The constructor's other arguments, as JSON values."""
        return {}

    def _finish(self, groups: dict[str, xr.Dataset], settings: dict[str, Any]) -> FitT:
        raise NotImplementedError

    def _data(self) -> dict[str, xr.Dataset]:
        """All the data that the posterior depends on."""
        return self._inputs()

    def _split(self) -> tuple[Self, dict[str, Any]]:
        """A model to fit, and changes that `_vary` can make to its fit without sampling again."""
        return self, {}

    def _vary(self, fit: FitT, changes: dict[str, Any]) -> FitT:
        raise NotImplementedError

    def _folds(self) -> list[str]:
        """The climate models that can play the real world."""
        raise InputError(f"{type(self).__name__} has no ensemble of models to cross-validate.")

    def _hold_out(self, name: str, seed: int, options: dict[str, Any]) -> "Fold":
        raise NotImplementedError

    def _simulate(self, rng: np.random.Generator) -> tuple[Self, dict[str, Any]]:
        """The model on data drawn from its prior, and the true values by posterior variable."""
        raise NotImplementedError
