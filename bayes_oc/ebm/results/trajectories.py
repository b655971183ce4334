"""The real world's years, drawn for each draw of its parameters, given all that was observed."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from bayes_oc.core.options import stream
from bayes_oc.core.warming import CELSIUS
from bayes_oc.ebm import ensemble_prior, record
from bayes_oc.ebm.kernel.timeline import Run, Timeline
from bayes_oc.ebm.kernel.trajectories import LaterYears, simulate
from bayes_oc.ebm.results import pathways
from bayes_oc.ebm.results.discrepancy import drift_under
from bayes_oc.ebm.structure import SLOW_ONSET, Structure, slow_steps
from bayes_oc.errors import notify
from bayes_oc.inference.fit import Fit, stacked, unstacked


class Worlds:
    """The real world of each of a projection's n draws, which all its pathways share.

    The boxes run on the scale of the record: their temperatures times `air_ratio` (n, 1) are those
    of the air. `seen` is the record, less each draw's lasting errors.
    """

    def __init__(self, projection: Fit, structure: Structure, seed: int) -> None:
        groups, posterior = projection.groups, projection.posterior
        self.structure, self.seed, self.posterior = structure, seed, posterior
        self.ensemble, observations = groups["input_ensemble"], groups["input_observations"]
        self.fitted_aerosols = groups.get("input_aerosols")
        self.log_phi = stacked(posterior["real_log_phi"])
        self.air_ratio = self._column("air_ratio", 1.0)
        self.aerosol_scale = self._column("aerosol_scale", 1.0)
        self.baseline = None
        self.shared = posterior
        if "discrepancy_scores" in posterior:
            prior, scores = groups["input_ensemble_prior"], posterior["discrepancy_scores"]
            self.shared = ensemble_prior.shared_discrepancy(prior, scores)

        seen = record.measurements(self.ensemble, observations, structure, groups.get("input_heat"))
        run = pathways.run_of(seen)
        run = replace(run, temperature=seen["temperature"].values[None])
        self.seen = replace(run, error_sd=seen["temperature_sd"].values)
        if "flux_pattern" in seen:
            flux = seen["flux"].values - self._column("heat_error") * seen["flux_pattern"].values
            self.seen = replace(self.seen, flux=flux, flux_sd=seen["flux_sd"].values)
        self.recorded_log_phi, self.slow_error = self.log_phi, self._column("slow_error")
        if structure is Structure.EXTENDED:
            self.baseline = record.baseline_of(observations)
            self.recorded_log_phi = self.log_phi + np.log(self.air_ratio) * record.SCALED
            bias = stacked(posterior["record_error"]) @ seen["temperature_patterns"].values
            if "slow_error" not in posterior:
                self.slow_error = self._slow_error_of_format_3(seen["year"].values, bias)
            self.seen = replace(self.seen, temperature=self.seen.temperature - bias)

    def as_recorded(self, warming: np.ndarray, later: xr.Dataset) -> np.ndarray:
        """`warming` (n, years) as the years of the longer record `later` would show it."""
        rng = stream(self.seed, "hindcast")
        if self.structure is Structure.EXTENDED:
            return np.asarray(
                warming / self.air_ratio + record.draw_errors(later, len(warming), rng)
            )
        return np.asarray(warming + later["sd"].fillna(0).values * rng.normal(size=warming.shape))

    def _column(self, name: str, otherwise: float = 0.0) -> np.ndarray:
        """(n, 1): the draws of a variable that the model may lack."""
        draws = np.ravel(self.posterior.get(name, otherwise))
        return np.broadcast_to(draws, len(self.log_phi))[:, None]

    def _slow_error_of_format_3(self, years: np.ndarray, bias: np.ndarray) -> np.ndarray:
        """Such files do not hold it, so it is drawn again as it was for their trajectories."""
        if years[-1] <= SLOW_ONSET:
            notify(
                "This projection was saved without its slow error, so its intervals are too "
                "narrow. Renew it with projection.constrain(projection.observations)."
            )
        nu, sd = (
            stacked(self.posterior["nu"])[:, : len(years)],
            stacked(self.posterior["sigma_slow"]),
        )
        timeline = Timeline(self.structure.applied_to(self.seen, years))
        filtered = timeline.filter(self.recorded_log_phi, nu, sd, bias, gradient=False)
        rng = stream(self.seed, "slow error")
        return rng.normal(filtered.slow_mean, np.sqrt(filtered.slow_variance))[:, None]

    def run(self, forcing: xr.Dataset) -> Run:
        return self.structure.applied_to(pathways.run_of(forcing), forcing["year"].values)

    def drift(self, forcing: xr.Dataset, doublings: np.ndarray | None = None) -> np.ndarray:
        """(n, years): the yearly steps, in W m-2, of the forcing that the inputs miss."""
        rng = stream(self.seed, "later drift")
        nu = drift_under(self.shared, self.ensemble, forcing, rng, doublings)
        nu = nu + self.slow_error * slow_steps(forcing["year"].values)
        if self.fitted_aerosols is not None:
            aerosols = forcing.get("aerosols", self.fitted_aerosols["aerosols"]).values
            nu = nu + (self.aerosol_scale - 1) * record.steps_of(aerosols)
        return np.asarray(nu)

    def predictions(self, forcing: xr.Dataset) -> xr.Dataset:
        """`warming` and `flux` (chain, draw, year) under a pathway that is joined to the past."""
        doublings = pathways.doublings_by_draw(forcing, self.log_phi)
        warming, flux = simulate(
            self.recorded_log_phi,
            self.run(forcing),
            stream(self.seed, "trajectories"),
            self.drift(forcing, doublings),
            self.seen,
            paired_years=self.ensemble.sizes["year"],
            doublings=doublings,
        )
        like = self.posterior[["real_log_phi"]].assign_coords(year=forcing["year"].values)
        air = unstacked(self.air_ratio * warming, like, "year")
        if self.baseline:
            air = air - air.sel(year=slice(*self.baseline)).mean("year")
        flux_by_year = unstacked(flux, like, "year", units="W m-2")
        return xr.Dataset({"warming": air.assign_attrs(units=CELSIUS), "flux": flux_by_year})

    def futures(self, forcings: Sequence[xr.Dataset], past: xr.DataArray) -> Iterator[np.ndarray]:
        """The years of `predictions` after the record, for many pathways that go on from `past`."""
        seen = len(self.seen.doublings)
        today = past.values[..., seen - 1, None]
        longest = max(forcings, key=lambda x: x.sizes["year"])
        later = LaterYears(
            self.recorded_log_phi,
            self.run(longest),
            stream(self.seed, "trajectories"),
            self.drift(longest),
            self.seen,
            self.ensemble.sizes["year"],
        )
        for forcing in forcings:
            run, by_draw = self.run(forcing), pathways.doublings_by_draw(forcing, self.log_phi)
            doublings = run.doublings if by_draw is None else by_draw
            nu = self.drift(forcing, by_draw)
            change = later.warming(doublings[..., seen:], run.volcanic[seen:], nu[:, seen:])
            yield today + (self.air_ratio * change).reshape(*today.shape[:2], -1)


def free_runs(
    draws: xr.Dataset,
    log_phi: np.ndarray,
    structure: Structure,
    fitted: xr.Dataset,
    forcing: xr.Dataset,
    rng: np.random.Generator,
) -> tuple[Any, Any]:
    """Temperature and flux (n, years) of worlds of which no year has been seen.

    There is one for each of the ensemble's n `draws` and each row of `log_phi`.
    """
    years, doublings = forcing["year"].values, pathways.doublings_by_draw(forcing, log_phi)
    nu = drift_under(draws, fitted, forcing, rng, doublings)
    if structure is Structure.EXTENDED:
        nu = nu + np.outer(rng.normal(0, stacked(draws["sigma_slow"])), slow_steps(years))
    run = structure.applied_to(pathways.run_of(forcing), years)
    return simulate(log_phi, run, rng, nu, doublings=doublings)
