"""From a fitted ensemble to a projection: by the real world's model, or by the paper's cut."""

import logging
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from threadpoolctl import threadpool_limits

from bayes_oc.core.options import resolve_seed, stream
from bayes_oc.ebm.data import observed_run
from bayes_oc.ebm.kernel.timeline import Timeline
from bayes_oc.ebm.model.real_world import RealWorldEBM, check_evidence_against_record
from bayes_oc.ebm.results.carried import ensemble_rows
from bayes_oc.ebm.results.cut import RealWorld, sample_cut
from bayes_oc.ebm.results.ensemble import EnsembleFit, real_world_sampler
from bayes_oc.ebm.results.projection import Projection, with_real_world
from bayes_oc.ebm.sensitivities import with_real_worlds
from bayes_oc.ebm.structure import Structure
from bayes_oc.errors import InputError, listed
from bayes_oc.inference.fit import diagnostics_group, diagnostics_table, stacked, unstacked
from bayes_oc.inference.model import sampled


def is_cut(model: RealWorldEBM) -> bool:
    """Whether it is the paper's problem: its structure, and temperature alone."""
    return model.structure is not Structure.EXTENDED and list(model.real.inputs()) == [
        "observations"
    ]


def constrained(model: RealWorldEBM, seed: int | None, options: Mapping[str, Any]) -> Projection:
    """The model's projection as `EnsembleFit.constrain` gives it, but without its warning."""
    ensemble = model.ensemble_fit
    seed = ensemble.seed if seed is None else resolve_seed(seed)
    if not is_cut(model):
        logging.getLogger("bayes_oc").info("Constraining the real world.")
        sampler = real_world_sampler(ensemble, seed, options, model.sampler_defaults)
        projection = sampled(model, sampler)
        check_evidence_against_record(model, projection)
        return projection
    if unused := options.keys() - {"progressbar", "cores"}:
        raise InputError(
            f"The paper's cut has one draw for each of the ensemble's, and takes no "
            f"{listed(unused)}. For a sampler that does, fit RealWorldEBM(fit, observations)."
        )
    cores = options.get("cores", ensemble.settings.sampler.cores)
    return _cut(ensemble, model.observations, model.kappa, seed, cores)


def _cut(
    fit: EnsembleFit, observations: xr.Dataset, kappa: float, seed: int, cores: int | None
) -> Projection:
    """Equation 19 of the paper: one real world for each draw of the ensemble."""
    posterior, options = fit.posterior, replace(fit.settings.options, kappa=kappa)
    problem = RealWorld(
        Timeline(observed_run(fit.ensemble, observations)),
        stacked(posterior["mu"]),
        kappa**2 * stacked(posterior["covariance"]),
        stacked(posterior["nu"])[:, : observations.sizes["year"]],
        options.ordered,
    )
    logging.getLogger("bayes_oc").info("Constraining the real world.")
    with threadpool_limits(1):
        drawn, inner_chains = sample_cut(problem, stream(seed, "cut"), cores)
    log_phi = unstacked(drawn, posterior, "parameter")
    groups = {
        "input_observations": observations,
        "posterior": with_real_worlds(posterior, log_phi, fit.tcr_ratio, stream(seed, "tcr")),
        "prior": None,
    }
    projection = with_real_world(
        fit, groups, options=options, real_world_seed=seed, cut=inner_chains
    )
    inner = {"rhat": inner_chains["rhat"], "ess": np.nan, "key": False}
    known = pd.concat([ensemble_rows(fit), pd.DataFrame(inner, ["the real world's inner chains"])])
    projection.idata["diagnostics"] = diagnostics_group(diagnostics_table(projection, known))
    return projection
