"""The pattern of every model: data in, a PyMC model, a fit."""

import copy
import logging
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, ClassVar, Self, Unpack

import numpy as np
import xarray as xr

from bayes_oc.core.options import SamplerKeywords, SamplerOptions
from bayes_oc.core.priors import Prior, Priors
from bayes_oc.core.result import is_ours
from bayes_oc.errors import InputError, listed, unknown
from bayes_oc.inference.compat import quietly
from bayes_oc.inference.diagnostics import Diagnostics, remedy, shortfall
from bayes_oc.inference.edits import Edits, Snapshot, distribution_classes, dumps, loads
from bayes_oc.inference.fit import BUILDERS, INPUT, Fit, warn_if_unconverged
from bayes_oc.inference.hooks import FitT, ModelHooks

if TYPE_CHECKING:
    import pymc as pm

_LONGEST = 8
_log = logging.getLogger("bayes_oc")


class BayesianModel(ModelHooks[FitT]):
    """Data and named priors. Constructing one validates; only `fit` samples.

    A method of your own is a subclass. Its constructor passes `priors` and all its other arguments,
    by name, to this one. It sets `fit_class`, and writes the first three of these hooks:

    | Hook | Gives | Needed for |
    |---|---|---|
    | `default_priors` | The named priors | Everything |
    | `define` | The PyMC model | Everything |
    | `inputs` | The data to save | Everything |
    | `from_inputs` | The model again, from those | Predictive draws of a loaded fit |
    | `assumptions` | Its choices, each with alternatives | `compare_priors` by default |
    | `ensemble_members`, `hold_out` | Folds and their predictions | `cross_validate` |
    | `precondition`, `share_with_folds`, `early_diagnostics` | Less work | Speed alone |
    | `finish` | The result, from the sampler's fit | Work after sampling |

    Args:
        priors: Priors to lay over the defaults, by name; or the name of one of `named_priors`.
        **arguments: The subclass's other arguments, from which `replace` builds it again.
    """

    fit_class: ClassVar[type[Fit]]
    sampler_defaults: ClassVar[Mapping[str, Any]] = {}
    fixed_data: ClassVar[tuple[str, ...]] = ()
    """The `pm.Data` that results also take from the inputs, so that `pm.set_data` is refused."""

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        if is_ours(cls) or not is_ours(getattr(BUILDERS.get(cls.__name__), "__self__", cls)):
            BUILDERS[cls.__name__] = cls.from_inputs

    def __init__(self, priors: Priors | str | None, **arguments: Any) -> None:
        self._arguments = arguments
        if isinstance(priors, str):
            if priors not in self.named_priors:
                raise unknown("set of priors", priors, self.named_priors)
            priors = self.named_priors[priors]
        defaults = self.default_priors()
        self._overrides = {name: _checked(name, x, defaults) for name, x in (priors or {}).items()}
        self._priors = defaults | self._overrides
        self._observed: dict[str, Any] = {}
        self._model: pm.Model | None = None
        self._defined: set[str] = set()
        self._classes: dict[str, type] = {}
        self._as_built, self._carried = Snapshot(), Edits()

    @property
    def priors(self) -> dict[str, Prior]:
        """Every named prior, the user's laid over the defaults."""
        return dict(self._priors)

    @property
    def model(self) -> "pm.Model":
        """The PyMC model. What you add to it takes part in `fit`.

        You can also assign a model of your own with the same names of variables.
        """
        if self._model is None:
            with quietly():
                import pymc as pm

                from bayes_oc.inference.parts.transforms import rebuilt

                with pm.Model(model=None) as model:
                    self.define(model)
                    self._defined = set(model.named_vars)
                    self.extend(model)
                if self._observed:
                    model = rebuilt(model, lambda whole: pm.observe(whole, self._observed))
                self._as_built, self._classes = Snapshot.of(model), distribution_classes(model)
                self._carried.redo(model)
            self._model = model
        return self._model

    @model.setter
    def model(self, model: "pm.Model") -> None:
        self._model, self._defined, self._as_built = model, set(), Snapshot()

    def fit(self, seed: int | None = None, **options: Unpack[SamplerKeywords]) -> FitT:
        """Sample the posterior with NUTS.

        Args:
            seed: Fixes every random number. Without one a new seed is chosen and recorded.
            **options: `draws`, `tune`, `chains`, `cores`, `target_accept`, `thin`, `progressbar`,
                `sampler` ("nutpie" or "pymc"), and `retries` (2, or 0 if you set `draws`). With
                retries, chains that have not converged run on, to at most 8 times their length. If
                that cannot help, the fit starts again with smaller steps, up to `retries` times.

        Returns:
            The posterior draws with their data, priors and diagnostics, as the model's `fit_class`.

        Warns:
            ConvergenceWarning: If the diagnostics fall short; it says what to change.
        """
        fit = sampled(self, SamplerOptions.checked(seed, options, self.sampler_defaults))
        warn_if_unconverged(fit)
        return fit

    def replace(self, **changes: Any) -> Self:
        """The same model with other constructor arguments. It keeps what `pm.set_data` set.

        Args:
            **changes: The arguments to change, by name.

        Returns:
            A new model. This one is left as it is.
        """
        edits = edits_of(self)
        if edits.structural:
            raise InputError(
                "This rebuilds the model, which would lose what you added or changed "
                f"({listed(edits.structural, 5)}). Subclass the model and do that in its `extend` "
                "method."
            )
        # A subclass's constructor may take other arguments, so its attributes are copied instead.
        package_class = next(cls for cls in type(self).__mro__ if is_ours(cls))
        kind: Any = type(self) if package_class is BayesianModel else package_class
        variant = copy.copy(self)
        kind.__init__(variant, **{**self._arguments, "priors": self._overrides, **changes})
        if edits:
            variant._carried = edits
            _ = variant.model  # An edit that does not fit is refused here, not inside a study.
        return variant

    def simulate(self, rng: np.random.Generator) -> tuple[Self, dict[str, np.ndarray]]:
        """Draw parameters and data from the prior. The data keep their gaps.

        Args:
            rng: The source of random numbers.

        Returns:
            The model on the simulated data, and the true value of each variable by name.
        """
        model = self.model
        from bayes_oc.inference.evaluation import draw_forward, observed_values
        from bayes_oc.inference.parts.variables import with_gaps

        names = [x.name for x in (*model.basic_RVs, *model.deterministics)]
        drawn = {name: x[0] for name, x in draw_forward(model, names, 1, rng).items()}
        # Default priors may scale with the data, so they are fixed here.
        simulated = self.replace(priors=self.priors)
        simulated._model = None
        simulated._observed = {
            name: with_gaps(np.where(np.isnan(data), np.nan, drawn[name]))
            for name, data in observed_values(model).items()
        }
        return simulated, drawn

    def _attempt(self, options: SamplerOptions, earlier: xr.Dataset | None) -> FitT:
        """Run the sampler once. With retries, chains that fall short run on if length can help."""
        model = self.model
        from bayes_oc.inference.nuts.driver import running

        with quietly():
            preconditioned = self.precondition(model, options, earlier)
        with running(preconditioned, options, _LONGEST if options.retries else 1) as chains:
            length = 1.0
            _log.info("Sampling %d chains.", options.chains)
            while length < chains.longest:
                draws, statistics = chains.draws(length)
                early_rows = self.early_diagnostics(draws)
                diagnostics = Diagnostics(early_rows, int(statistics["diverging"].sum()))
                if early_rows is None or shortfall(diagnostics) == 1:
                    fit = self._fit_of(draws, statistics, options)
                    if shortfall(diagnostics := self.own_diagnostics(fit)) == 1:
                        return fit
                length = min(chains.longest, length * shortfall(diagnostics))
                _log.info(
                    "%s. The chains run on, to %.2f times their length.",
                    _faults(diagnostics),
                    length,
                )
            return self._fit_of(*chains.draws(length), options)

    def _fit_of(
        self, draws: Mapping[str, np.ndarray], statistics: xr.Dataset, options: SamplerOptions
    ) -> FitT:
        """Label the sampler's draws, and make a finished result of them."""
        from bayes_oc.inference.evaluation import arviz_groups

        groups = arviz_groups(self.model, draws) | {"sample_stats": statistics}
        edits = edits_of(self)
        fit: Any = self.fit_class.from_groups(
            groups | {INPUT + name: data for name, data in self.inputs().items()},
            model=type(self).__name__,
            options=options_of(self),
            priors=self.priors,
            sampler=options,
            extensions=sorted({*self.model.named_vars} - self._defined | {*edits.structural}),
            changed_data=list(edits.data),
        )
        fit._source = self
        return self.finish(fit)

    def __copy__(self) -> Self:
        other = object.__new__(type(self))
        vars(other).update(vars(self))
        return other

    def __getstate__(self) -> dict[str, Any]:
        """The PyMC model is stored only if building it again would lose something."""
        edits = edits_of(self)
        state: dict[str, Any] = vars(self) | {
            "_model": None,
            "_as_built": Snapshot(),
            "_classes": {},
        }
        if not edits.structural:
            return state | {"_carried": edits}
        edited = dumps((self._model, self._as_built, self._defined), self._classes)
        return state | {"_carried": Edits(), "_edited": edited}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        if edited := vars(self).pop("_edited", None):
            _ = self.model
            self._model, self._as_built, self._defined = loads(edited, self._classes)

    def __repr__(self) -> str:
        lines = [f"  {name} ~ {prior!r}" for name, prior in self.priors.items()]
        return "\n".join([f"{type(self).__name__} with priors", *lines])


def sampled(model: BayesianModel[FitT], options: SamplerOptions) -> FitT:
    """The model's fit, after any retries, without a warning if it has not converged."""
    check_edits(model)
    from bayes_oc.inference.parts.jit import announcing_compilation

    with announcing_compilation(options.progressbar):
        fit = model._attempt(options, None)
    while better := remedy(model.own_diagnostics(fit), options):
        _log.info(
            "%s. Sampling again with target_accept=%.3f and thin=%d.",
            _faults(model.own_diagnostics(fit)),
            better.target_accept,
            better.thin,
        )
        options, fit = better, model._attempt(better, fit.posterior)
    return fit


def _faults(diagnostics: Diagnostics) -> str:
    """What falls short, without the advice on it."""
    return "; ".join(problem.split(":")[0] for problem in diagnostics.problems)


def _checked(name: str, user_prior: Any, defaults: Mapping[str, Prior]) -> Prior:
    """The user's prior as a `Prior`, if the model has one of that name."""
    if name not in defaults:
        raise unknown("prior", name, defaults)
    if isinstance(user_prior, Prior) and user_prior == defaults[name]:
        return user_prior
    with quietly():
        from bayes_oc.inference.parts.variables import checked_prior

        return checked_prior(name, user_prior)


def edits_of(model: BayesianModel[Any]) -> Edits:
    """What has been done to the PyMC model since `define` and `extend`."""
    return model._carried if model._model is None else model._as_built.edits_in(model._model)


def check_edits(model: BayesianModel[Any]) -> None:
    """Refuse a `pm.set_data` that only a part of the result would follow."""
    if fixed := [name for name in edits_of(model).data if name in model.fixed_data]:
        raise InputError(
            f"pm.set_data of {listed(fixed)} would reach the posterior of {type(model).__name__}, "
            "but not its predictions, which read the inputs. Give those values in the data."
        )


def options_of(model: BayesianModel[Any]) -> dict[str, Any]:
    """The constructor's arguments that are plain values, and not data."""
    inputs = model.inputs()
    return {
        name: value
        for name, value in model._arguments.items()
        if isinstance(value, str | int | float | None) and name not in inputs
    }


def varied(model: BayesianModel[Any], changes: Mapping[str, Any]) -> BayesianModel[Any]:
    """Make a variant of the model, with other arguments or priors.

    Names of constructor arguments set those; all other names are priors. A name that is both, as
    `skew` may be, is the argument if its value is True or False. The model's own prior for a
    variable that the arguments remove goes with it.
    """
    arguments = {
        name: value
        for name, value in changes.items()
        if name in model._arguments and (name not in model.priors or isinstance(value, bool))
    }
    priors = {name: value for name, value in changes.items() if name not in arguments}
    kept = model._overrides
    if kept and arguments:
        remaining = model.replace(**arguments, priors={}).default_priors()
        kept = {name: prior for name, prior in kept.items() if name in remaining}
    return model.replace(**arguments, priors=kept | priors)


def carry_observed(simulated: BayesianModel[Any], other: BayesianModel[Any]) -> None:
    """Give `other` the simulated values of those observed variables that it has too."""
    names = set(other.replace().model.named_vars)
    other._model = None
    other._observed = {name: x for name, x in simulated._observed.items() if name in names}
