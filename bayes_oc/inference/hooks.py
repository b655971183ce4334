"""The methods that a model overrides, with what each does by default."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, Generic, Self, TypeVar

import numpy as np
import pandas as pd
import xarray as xr

from bayes_oc.core.options import SamplerOptions
from bayes_oc.core.priors import Prior, Priors
from bayes_oc.errors import InputError
from bayes_oc.inference.assumptions import Assumption
from bayes_oc.inference.diagnostics import Diagnostics
from bayes_oc.inference.fit import Fit, Quantities
from bayes_oc.inference.folds import Fold

if TYPE_CHECKING:
    import pymc as pm

FitT = TypeVar("FitT", bound=Fit)


class ModelHooks(ABC, Generic[FitT]):
    """What a subclass of `BayesianModel` may write. That class says which are needed for what."""

    @abstractmethod
    def default_priors(self) -> dict[str, Prior]:
        """The priors that users can override.

        Returns:
            Each under the name of its variable.
        """

    @abstractmethod
    def define(self, model: "pm.Model") -> None:
        """Add the variables to the empty `model`, which is the current context.

        Give the data as observed variables: densities, predictions and simulations follow from
        those. `distributions.from_prior` makes a variable from one of `self.priors`.

        Args:
            model: The PyMC model to fill.
        """

    @abstractmethod
    def inputs(self) -> dict[str, xr.Dataset]:
        """All the data that the result depends on. They are saved with the fit.

        Returns:
            Datasets by name.
        """

    @classmethod
    def from_inputs(cls, inputs: Mapping[str, xr.Dataset], **options: Any) -> Self:
        """Build the model again from what a fit saved.

        Args:
            inputs: As from `inputs`. By default they are taken as the constructor's arguments.
            **options: The constructor's other arguments, with `priors`.

        Returns:
            The model.
        """
        return cls(**{**inputs, **options})

    def assumptions(self) -> list[Assumption]:
        """The choices that the answer may rest on, which `compare_priors` tries by default.

        Returns:
            Each choice, with its alternatives and a line on why it may matter.
        """
        return []

    def compared(self, fit: FitT) -> Quantities:
        """What `compare_priors` reports of each fit.

        Args:
            fit: Of this model, or of one of its alternatives.

        Returns:
            Draws (chain, draw, ...) by name, with the main quantity first.
        """
        return fit.quantities()

    def ensemble_members(self) -> dict[str, str]:
        """The climate models that can play the real world in `cross_validate`.

        Returns:
            The name of each one's family, by its own name.
        """
        raise InputError(f"{type(self).__name__} has no ensemble of models to cross-validate.")

    def hold_out(self, names: list[str], seed: int, **options: Any) -> Fold:
        """Fit without some climate models, and predict them.

        Args:
            names: The climate models to leave out.
            seed: Fixes the random numbers.
            **options: For `fit`.

        Returns:
            The predictions of those models, with their true values.
        """
        raise InputError(f"{type(self).__name__} does not say how to hold a model out.")

    def precondition(
        self, model: "pm.Model", options: SamplerOptions, earlier: xr.Dataset | None
    ) -> "pm.Model":
        """Put the model in coordinates that are quicker to sample.

        Args:
            model: The PyMC model, which is left as it is.
            options: The sampler's.
            earlier: The posterior of an attempt that fell short, if there was one.

        Returns:
            A PyMC model with the same posterior; by default `model` itself.
        """
        return model

    def finish(self, fit: FitT) -> FitT:
        """Do any work that follows sampling.

        Args:
            fit: The sampler's draws, as a `fit_class`.

        Returns:
            What the user gets; by default `fit` itself.
        """
        return fit

    def extend(self, model: "pm.Model") -> None:
        """Override this to add PyMC code that survives the refits of a study.

        Args:
            model: The PyMC model after `define`. It is the current context.
        """

    @property
    def named_priors(self) -> Mapping[str, Priors]:
        """Ready-made alternatives, which `priors=` accepts by name."""
        return {}

    @property
    def alternatives(self) -> dict[str, dict[str, Any]]:
        """What `compare_priors` tries by default under these labels, beside the `assumptions`."""
        return {name: dict(priors) for name, priors in self.named_priors.items()}

    @property
    def unsampled_options(self) -> tuple[str, ...]:
        """Arguments that only `finish` reads, so that a change to them needs no new draws."""
        return ()

    def share_with_folds(self, options: SamplerOptions) -> None:
        """Keep work that every fold of a cross-validation would otherwise do again.

        It is called on the study's own copy of the model.

        Args:
            options: The sampler's options in each fold.
        """

    def early_diagnostics(self, draws: Mapping[str, np.ndarray]) -> pd.DataFrame | None:
        """Some rows of the diagnostics, if they cost much less than the whole fit does.

        Args:
            draws: The sampler's draws so far (chain, draw, ...), by variable.

        Returns:
            Rows as in `Diagnostics.table`; by default None.
        """
        return None

    def own_diagnostics(self, fit: FitT) -> Diagnostics:
        """The part of the fit's diagnostics that more sampling of this model can mend.

        Args:
            fit: Of this model.

        Returns:
            By default all of the fit's diagnostics.
        """
        return fit.diagnostics
