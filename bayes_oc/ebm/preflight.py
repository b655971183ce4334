"""What would fail after an ensemble's fit is refused before it."""

from collections.abc import Mapping

import xarray as xr

from bayes_oc.ebm.data import check_observations
from bayes_oc.ebm.results.real_checks import check_hindcast_year
from bayes_oc.forcing.joining import joined_pathway
from bayes_oc.forcing.scenarios import title_of


def check_before_fit(
    ensemble: xr.Dataset,
    observations: xr.Dataset,
    forcings: Mapping[str, xr.Dataset],
    until: int | None,
    hindcast: int | None,
) -> None:
    """Raise if the observations, a pathway or the year of a hindcast do not suit the ensemble."""
    observations = check_observations(observations, ensemble["year"].values)
    for name, forcing in forcings.items():
        joined_pathway(
            ensemble, int(observations["year"][-1]), forcing, title_of(name, forcing), until
        )
    if hindcast is not None:
        check_hindcast_year(observations, hindcast)
