"""What would fail after kriging is refused before it."""

from collections.abc import Mapping

import xarray as xr

from bayes_oc.forcing.scenarios import title_of
from bayes_oc.kriging.closed_form.pathways import pathway_of
from bayes_oc.labelled.series import Period, select_period


def check_before_fit(
    data: xr.Dataset,
    forcings: Mapping[str, xr.Dataset],
    until: int | None,
    period: Period | None,
    baseline: Period | None,
) -> None:
    """Raise if the runs cannot follow the pathways, or lack the years of a period."""
    for span in filter(None, (None if forcings else period, baseline)):
        select_period(data["natural"], span)
    for name, forcing in forcings.items():
        _, pathway = pathway_of(data, forcing, title_of(name, forcing), until)
        if period is not None:
            select_period(pathway["doublings"], period)
