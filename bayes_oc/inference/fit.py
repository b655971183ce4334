"""What every fit holds and can do."""

import dataclasses
import pickle
from abc import abstractmethod
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol, Self

import cloudpickle
import numpy as np
import pandas as pd
import xarray as xr

from bayes_oc.core.estimate import Estimate, SampleEstimate
from bayes_oc.core.options import SamplerOptions, resolve_seed, stream
from bayes_oc.core.priors import Prior
from bayes_oc.core.result import Result
from bayes_oc.core.settings import Settings, fields_of
from bayes_oc.core.storage import storable
from bayes_oc.errors import ConvergenceWarning, InputError, notify
from bayes_oc.inference.compat import for_arviz
from bayes_oc.inference.diagnostics import Diagnostics, diagnose, flatten

if TYPE_CHECKING:
    import arviz as az
    import pymc as pm

Quantities = dict[str, xr.DataArray]
ClosedForms = tuple[dict[str, tuple[xr.DataArray, Estimate]], str]
INPUT = "input_"
BUILDERS: dict[str, Callable[..., Any]] = {}
"""The `from_inputs` of every class of model that has been defined, by the class's name."""


@dataclasses.dataclass(frozen=True, kw_only=True)
class FitSettings(Settings):
    """How a fit was made.

    Args:
        model: The name of the model's class.
        options: Its constructor's arguments that are plain values.
        priors: Every named prior.
        sampler: The sampler's options, with the seed.
        extensions: The names of what the user added to the PyMC model, or changed in it.
        changed_data: The names of the `pm.Data` that the user set.
    """

    model: str
    options: Any
    priors: dict[str, Prior]
    sampler: SamplerOptions
    extensions: list[str]
    changed_data: list[str] = dataclasses.field(default_factory=list)


class HasModel(Protocol):
    """A `BayesianModel`."""

    @property
    def model(self) -> "pm.Model": ...


class EarlierStage(NamedTuple):
    """The fit whose posterior was a later fit's prior.

    `carry` takes weights on its draws to log weights on the later fit's, if that can be done.
    """

    fit: "Fit"
    carry: Callable[[np.ndarray], np.ndarray] | None


class Fit(Result):
    """Posterior draws, with the data, priors and seed that gave them.

    A subclass sets `kind` and writes `quantities`. It may also write `closed_form`.
    """

    settings: FitSettings
    _source: Any = None

    @abstractmethod
    def quantities(self) -> Quantities:
        """The quantities that users quote, and that studies report.

        Returns:
            Draws (chain, draw, ...) of each by name, the main one first.
        """

    def key_quantities(self) -> Quantities:
        """The quantities that are held to the stricter standard of convergence.

        Returns:
            Draws (chain, draw, ...) of each by name; by default `quantities`.
        """
        return self.quantities()

    def summary_quantities(self) -> Quantities:
        """The quantities that `summary` has rows for.

        Returns:
            Draws (chain, draw, ...) of each by name; by default `quantities`.
        """
        return self.quantities()

    def closed_form(self) -> ClosedForms:
        """Pair draws with the exact distribution that they should have, for `check_closed_form`.

        Returns:
            By name, the draws (chain, draw) and that distribution; and a caveat, which may be
            empty.
        """
        raise InputError(f"A {type(self).__name__} has no closed form to be held against.")

    def repeated(self, refit: "Fit") -> "Fit":
        """Make this result again from another fit of its model, for `prior_sensitivity`.

        Args:
            refit: A fit with other priors.

        Returns:
            That fit, after whatever was done to this one since it was sampled.
        """
        return refit

    def earlier_stage(self) -> EarlierStage | None:
        """The fit whose posterior was this one's prior, for `prior_sensitivity`.

        Returns:
            That fit, with a way to carry weights on its draws to these; or None if there is none.
        """
        return None

    def own_model(self) -> Any:
        """The model whose assumptions `compare_priors` tries, if it is given this fit.

        Returns:
            A `BayesianModel`; by default the one that was sampled.
        """
        model = source_of(self)
        if self._source is not None:
            return model
        # A loaded fit states every prior, but a default must follow an alternative's data.
        defaults = model.default_priors()
        return model.replace(priors={n: x for n, x in model.priors.items() if x != defaults[n]})

    def model_inputs(self) -> dict[str, Any]:
        """What `from_inputs` needs to build this fit's model again.

        Returns:
            The saved inputs by name.
        """
        groups = self.groups
        return {name.removeprefix(INPUT): groups[name] for name in groups if name.startswith(INPUT)}

    def convergence_advice(self) -> str:
        """What to add to the usual advice, if the fit has not converged.

        Returns:
            A sentence; by default an empty one.
        """
        return ""

    @property
    def idata(self) -> xr.DataTree:
        """The draws, densities and data as a tree with ArviZ's groups."""
        return self.tree

    def to_arviz(self) -> "xr.DataTree | az.InferenceData":
        """The fit as the installed ArviZ and PyMC take it.

        Returns:
            `idata` as a DataTree, or as an InferenceData on Python 3.11.
        """
        return for_arviz(self.idata)

    @property
    def posterior(self) -> xr.Dataset:
        """The draws (chain, draw, ...) of every variable of the PyMC model."""
        return self.group("posterior")

    @property
    def priors(self) -> dict[str, Prior]:
        """Every named prior that the model had."""
        return dict(self.settings.priors)

    @property
    def seed(self) -> int:
        """The seed that repeats this fit."""
        return self.settings.sampler.seed

    @property
    def diagnostics(self) -> Diagnostics:
        """R-hat, effective sample sizes and divergences, and whether they are good enough."""
        if "diagnostics" not in self.idata.children:
            table = diagnostics_table(self)
            self.idata["diagnostics"] = diagnostics_group(table)
        table = self.group("diagnostics").to_dataframe()
        return Diagnostics(table, int(self.group("sample_stats")["diverging"].sum()))

    def headline(self) -> str:
        name, variable = next(iter(self.quantities().items()))
        labels, draws = flatten(name, variable)
        first = SampleEstimate(draws[..., 0], units=variable.attrs.get("units", ""))
        return f"{labels[0]}: {first.describe()}. {self.diagnostics!r}"

    def summary(self, level: float = 0.9) -> pd.DataFrame:
        """Summarise the main quantities.

        Args:
            level: The probability of the central interval.

        Returns:
            A row for each, with `mean`, `median`, `sd`, `lower` and `upper` in its own units, and
            `rhat` and `ess`.
        """
        rows = {}
        for name, variable in self.summary_quantities().items():
            labels, draws = flatten(name, variable)
            for i, label in enumerate(labels):
                rows[label] = SampleEstimate(draws[..., i]).to_dict(level)
        return pd.DataFrame(rows).T.join(self.diagnostics.table[["rhat", "ess"]])

    def sample_prior_predictive(
        self, draws: int = 500, seed: int | None = None, model: HasModel | None = None
    ) -> Self:
        """Draw parameters and data from the prior.

        Args:
            draws: How many.
            seed: By default the fit's own.
            model: Needed for a loaded fit of a model that you extended: that model again.

        Returns:
            This fit, whose `idata` now has the groups `prior` and `prior_predictive` (chain, draw,
            ...), with one chain.
        """
        graph = source_of(self, model).model
        from bayes_oc.inference.evaluation import draw_forward, labelled

        rng = stream(self.seed if seed is None else resolve_seed(seed), "prior predictive")
        groups = {
            "prior": [x.name for x in (*graph.free_RVs, *graph.deterministics)],
            "prior_predictive": [x.name for x in graph.observed_RVs],
        }
        drawn = draw_forward(graph, [x for names in groups.values() for x in names], draws, rng)
        for group, names in groups.items():
            arrays = {x: labelled(graph, x, drawn[x][None], "chain", "draw") for x in names}
            self.idata[group] = storable(xr.Dataset(arrays))
        return self

    def sample_posterior_predictive(
        self, draws: int | None = None, seed: int | None = None, model: HasModel | None = None
    ) -> Self:
        """Draw replicas of the data from the posterior.

        Args:
            draws: How many evenly spaced draws of each chain get a replica; by default all.
            seed: By default the fit's own.
            model: Needed for a loaded fit of a model that you extended: that model again.

        Returns:
            This fit, whose `idata` now has the group `posterior_predictive` (chain, draw, ...), in
            the units of the data.
        """
        graph = source_of(self, model).model
        from bayes_oc.inference.evaluation import draw_forward, labelled

        total = self.posterior.sizes["draw"]
        kept = np.linspace(0, total - 1, min(draws or total, total)).astype(int)
        posterior = self.posterior.isel(draw=kept)
        shape = posterior.sizes["chain"], len(kept)
        free = {rv.name: stacked(posterior[rv.name]) for rv in graph.free_RVs}
        rng = stream(self.seed if seed is None else resolve_seed(seed), "posterior predictive")
        names = [x.name for x in graph.observed_RVs]
        drawn = draw_forward(graph, names, shape[0] * shape[1], rng, free, given_data=True)
        arrays = {
            name: labelled(graph, name, x.reshape(*shape, *x.shape[1:]), "chain", "draw")
            for name, x in drawn.items()
        }
        self.idata["posterior_predictive"] = storable(xr.Dataset(arrays).assign_coords(draw=kept))
        return self

    def __getstate__(self) -> dict[str, Any]:
        """A model of the user's own goes along, if it can: it could not be built again."""
        state = {name: value for name, value in vars(self).items() if name != "_source"}
        if self.settings.extensions and self._source is not None:
            with suppress(pickle.PicklingError, TypeError):
                state["_source"] = cloudpickle.dumps(self._source)
        return state


def stacked(draws: xr.DataArray) -> np.ndarray:
    """(chain, draw, ...) as (chain * draw, ...)."""
    return draws.values.reshape(-1, *draws.shape[2:])


def unstacked(values: np.ndarray, like: xr.Dataset, *dims: str, **attrs: str) -> xr.DataArray:
    names = ("chain", "draw", *dims)
    shaped = values.reshape([like.sizes[name] for name in names])
    return xr.DataArray(shaped, {name: like[name].values for name in names}, names, attrs=attrs)


def source_of(fit: Fit, model: Any = None) -> Any:
    """The model that gave `fit`, unless one is given. A loaded fit's is built from its inputs."""
    if isinstance(fit._source, bytes):
        fit._source = pickle.loads(fit._source)
    if model is not None or fit._source is not None:
        return fit._source if model is None else model
    settings = fit.settings
    if settings.extensions or settings.model not in BUILDERS:
        raise InputError(
            f"This fit is of a {settings.model} with code of your own, which is not saved: "
            "pass that model as model=."
        )
    options = settings.options
    options = fields_of(options) if dataclasses.is_dataclass(options) else options
    source = BUILDERS[settings.model](fit.model_inputs(), priors=dict(settings.priors), **options)
    for name in settings.changed_data:
        source.model.set_data(name, fit.group("constant_data")[name].values)
    return source


def revised(
    fit: Fit,
    kind: type[Fit] | None = None,
    groups: Mapping[str, xr.Dataset | None] | None = None,
    **settings: Any,
) -> Any:
    """A fit of the same model, as another `kind` or with some groups or settings changed.

    A group that is set to None is dropped.
    """
    changed = {**fit.groups, "diagnostics": None, **(groups or {})}
    kept = {name: data for name, data in changed.items() if data is not None}
    other = (kind or type(fit)).from_groups(kept, **fields_of(fit.settings) | settings)
    other._source = fit._source
    return other


def distinct(draws: xr.DataArray) -> xr.DataArray:
    """A covariance matrix as its lower triangle, and anything else as it is."""
    if draws.ndim != 4 or draws.dims[3] != f"other_{draws.dims[2]}":
        return draws
    names = draws[draws.dims[2]].values
    rows, columns = np.tril_indices(len(names))
    labels = [f"{names[i]}, {names[j]}" for i, j in zip(rows, columns, strict=True)]
    return xr.DataArray(
        draws.values[..., rows, columns], {"pair": labels}, ("chain", "draw", "pair")
    )


def diagnostics_table(fit: Fit, known: pd.DataFrame | None = None) -> pd.DataFrame:
    """R-hat and ESS of every parameter and key quantity. `known` rows are not redone."""
    done = set() if known is None else {label.split("[")[0] for label in known.index}
    parameters = {
        str(name): distinct(draws)
        for name, draws in fit.posterior.data_vars.items()
        if name not in done
    }
    tables = [known, diagnose(parameters, key=False), diagnose(fit.key_quantities(), key=True)]
    table = pd.concat(tables)
    return table[~table.index.duplicated(keep="last")]


def diagnostics_group(table: pd.DataFrame) -> xr.Dataset:
    columns = {name: ("quantity", column.to_numpy()) for name, column in table.items()}
    return xr.Dataset(columns, {"quantity": np.array(table.index, dtype=str)})


def warn_if_unconverged(fit: Fit) -> None:
    if problems := fit.diagnostics.problems:
        words = f"The fit has not converged. {'; '.join(problems)}. {fit.convergence_advice()}"
        notify(words.strip(), ConvergenceWarning)
