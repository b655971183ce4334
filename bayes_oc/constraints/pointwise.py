"""A fit's pointwise likelihood, in the form in which ArviZ can compare it with another's."""

import numpy as np
import xarray as xr

from bayes_oc.errors import InputError
from bayes_oc.inference.fit import Fit, revised


def by_family(fit: Fit) -> xr.Dataset:
    """The pointwise log likelihood, with the terms of `y` added up within each family."""
    terms, data = fit.group("log_likelihood"), fit.group("input_data")
    if "y" not in terms or "family" not in data:
        raise InputError("A likelihood by family needs ClimLoco, and data with families.")
    if "family" in terms["y"].dims:
        return terms
    if "model" not in terms["y"].dims:
        raise InputError("This fit was saved without a likelihood for each family: fit it again.")
    family = xr.DataArray(data["family"].values, dims="model", name="family")
    return terms.assign(y=terms["y"].groupby(family).sum())


def as_given(fit: Fit) -> Fit:
    """Fits of formats 1 and 2 observed log Y, and their likelihood lacks its Jacobian."""
    if fit.settings.options.link != "log" or "y" not in fit.groups.get("observed_data", ()):
        return fit
    seen, terms = fit.group("observed_data"), fit.group("log_likelihood")
    if not np.allclose(seen["y"], np.log(fit.group("input_data")["y"]), rtol=1e-12, atol=0):
        return fit
    jacobian = seen["y"] if "model" in terms["y"].dims else seen["y"].sum()
    groups = {
        "observed_data": seen.assign(y=np.exp(seen["y"])),
        "log_likelihood": terms.assign(y=terms["y"] - jacobian),
    }
    corrected: Fit = revised(fit, groups=groups)
    return corrected
