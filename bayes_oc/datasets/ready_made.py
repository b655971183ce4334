"""The posterior of the CMIP6 ensemble that comes with the package. `make cmip6-fit` builds it."""

import json
from importlib.resources import as_file, files
from pathlib import Path

import numpy as np
import xarray as xr

from bayes_oc.core.execution import fingerprint
from bayes_oc.core.options import SamplerKeywords
from bayes_oc.core.storage import read_tree, write_netcdf
from bayes_oc.datasets.projections import cmip6
from bayes_oc.ebm import other_fits
from bayes_oc.ebm.model.hierarchical import HierarchicalEBM
from bayes_oc.ebm.results.ensemble import EnsembleFit
from bayes_oc.forcing.scenarios import forcing
from bayes_oc.io.scenarios.forcing import with_forcing

FILE, SCENARIO, SEED = "cmip6_fit.nc", "ssp245", 1
_OF_ALTERNATIVES: SamplerKeywords = {"chains": 2, "draws": 400}
"""Only their means and covariances are kept, which fewer draws give well enough."""
_DRAWS_OF_MODELS = 25
"""A chain, of each climate model's own parameters: enough for replicas of its runs."""
_WITNESSES = {"chain": [0], "draw": [0, -1]}


def cmip6_fit() -> EnsembleFit:
    """The extended structure, fitted to the 40 CMIP6 models that ran SSP2-4.5.

    Its `constrain` gives a projection in seconds. It holds the draws that this needs, and not the
    models' runs, so all that it downloads is the forcing. To refit or cross-validate, start from
    `HierarchicalEBM(cmip6("ssp245", "all"), structure="extended")`. For `compare_priors` it also
    holds summaries of two other fits: without the hot models, and with a wider covariance prior.

    Returns:
        The fit, with 4 chains of 500 draws.
    """
    return cmip6_fit_with(forcing(SCENARIO))


def cmip6_fit_with(pathway: xr.Dataset, **attrs: str) -> EnsembleFit:
    """The posterior with this forcing, and these further attributes of its ensemble."""
    tree = stored()
    del tree["witnesses"]
    posterior = tree["posterior"].to_dataset().astype(float)
    tree["model_draws"] = tree["model_draws"].to_dataset().astype(float)
    root = posterior["covariance"].values
    tree["posterior"] = posterior.assign(
        covariance=posterior["covariance"].copy(data=root @ root.swapaxes(-1, -2))
    )
    ensemble = tree["input_ensemble"].to_dataset().assign_attrs(attrs)
    tree["input_ensemble"] = with_forcing(ensemble, pathway)
    for node in tree.descendants:
        node.dataset = node.to_dataset().drop_encoding()
    return EnsembleFit(tree)


def stored() -> xr.DataTree:
    """The file as it is: the covariance is its Cholesky factor, and there is no forcing."""
    with as_file(files(__package__) / FILE) as path:
        return read_tree(path)


def source_model() -> HierarchicalEBM:
    return HierarchicalEBM(cmip6(SCENARIO, "all"), structure="extended")


def densities(model: HierarchicalEBM, draws: xr.Dataset) -> xr.DataArray:
    """Each term of the model's log density at these draws. A change to the model changes them."""
    graph = model.model
    from bayes_oc.inference.evaluation import arviz_groups, evaluated_at_draws

    free = {x.name: draws[x.name].values for x in graph.free_RVs}
    groups = arviz_groups(graph, free)
    shapes = {x: free[x.name].shape[2:] for x in graph.free_RVs}
    walls = evaluated_at_draws(graph.potentials, shapes)(list(free.values()), 1)
    terms = dict(groups["log_prior"]) | {"likelihood": groups["posterior"]["log_likelihood"]}
    terms |= {x.name: (("chain", "draw"), y) for x, y in zip(graph.potentials, walls, strict=True)}
    return xr.Dataset(terms).to_dataarray("term").drop_vars(["chain", "draw"])


def _in_two_bytes(draws: xr.DataArray) -> dict[str, object]:
    """Its step is some thousandths of a posterior standard deviation."""
    low, high = float(draws.min()), float(draws.max())
    scaling = {"scale_factor": (high - low) / 65000 or 1.0, "add_offset": (high + low) / 2}
    return {"dtype": "int16", "_FillValue": -32768, "zlib": True, "shuffle": True, **scaling}


def write(model: HierarchicalEBM, fit: EnsembleFit, path: Path) -> None:
    """What `cmip6_fit` needs of `fit`, and a record of what that came from."""
    whole = fit.posterior
    witnesses = whole[[x.name for x in model.model.free_RVs]].isel(_WITNESSES)
    posterior = whole.drop_vars("log_phi").assign(
        covariance=whole["covariance"].copy(data=np.linalg.cholesky(whole["covariance"]))
    )
    named_priors = fit.group("log_prior")[[x for x in fit.priors if x in whole]]
    of_models = whole[["log_phi"]].thin(draw=whole.sizes["draw"] // _DRAWS_OF_MODELS)
    for draws in (*posterior.values(), *named_priors.values(), *of_models.values()):
        draws.encoding = _in_two_bytes(draws)
    groups = {
        "posterior": posterior,
        "log_prior": named_priors,
        "sample_stats": fit.group("sample_stats")[["diverging"]],
        "diagnostics": fit.group("diagnostics"),
        "model_draws": of_models,
        "model_parameters": xr.Dataset({"phi": fit.parameter_table()}),
        "input_ensemble": fit.ensemble.drop_vars([*fit.ensemble.data_vars, "abrupt_year"]),
        **{name: x for name, x in fit.groups.items() if name.startswith(other_fits.GROUP)},
        "witnesses": witnesses.assign(densities=densities(model, witnesses)),
    }
    tree = xr.DataTree.from_dict(groups)
    origin = {"data": f"cmip6({SCENARIO!r}, 'all')", "sha256": fingerprint(model.inputs())}
    tree.attrs = fit.tree.attrs | {"made_from": json.dumps(origin)}
    write_netcdf(tree, path, packed=True)


if __name__ == "__main__":
    source = source_model()
    fitted = source.fit(SEED)
    if not fitted.diagnostics.converged:
        raise SystemExit("The fit has not converged, so nothing is written.")
    fitted = fitted.with_alternatives(**_OF_ALTERNATIVES)
    write(source, fitted, Path(__file__).with_name(FILE))
