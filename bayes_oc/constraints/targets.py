"""Constraints with many targets: which models each lacks."""

import xarray as xr

from bayes_oc.constraints.data.constraint_data import ConstraintData
from bayes_oc.errors import listed, notify


def usable(data: ConstraintData) -> xr.DataArray:
    """Whether each model counts at each target. Of many targets, each needs every predictor."""
    has_x, has_y = data._dataset["x"].notnull(), data._dataset["y"].notnull()
    enough = has_x.all("predictor") if data.target_dims else has_x.any("predictor")
    return (has_y & enough).reset_coords(drop=True)


def report_missing(data: ConstraintData) -> None:
    """Targets that no model has are a mask, and are not counted."""
    if not data.models or (present := usable(data)).chunks is not None:
        return
    others = [dim for dim in present.dims if dim != "model"]
    live = present.any("model")
    counts = (~present & live).sum(others).to_series()
    if (counts := counts[counts > 0]).size:
        words = listed(f"{name} ({count})" for name, count in counts.items())
        notify(
            f"Of {int(live.sum())} targets, these models are missing at some: {words}. See the "
            "result's `models_used`."
        )
