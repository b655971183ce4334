"""Figures. Each takes `ax=`, returns its axes, and leaves matplotlib's settings alone."""

from bayes_oc.plots.calibration import (
    plot_coverage_map,
    plot_errors,
    plot_forecast,
    plot_reliability,
    plot_width_map,
)
from bayes_oc.plots.constraints import (
    plot_constraint,
    plot_hec_map,
    plot_noise_effect,
    plot_predictive_check,
)
from bayes_oc.plots.projections import (
    plot_abrupt_check,
    plot_discrepancy,
    plot_ecs,
    plot_exceedance,
    plot_prediction,
    plot_prior_and_posterior,
    plot_projection,
    plot_real_world_check,
    plot_scenarios,
)
from bayes_oc.plots.regions import plot_region, plot_region_map
from bayes_oc.plots.studies import (
    plot_chains,
    plot_intervals,
    plot_ranking,
    plot_ranks,
    plot_sensitivity,
    plot_validation,
    plot_validation_errors,
)
from bayes_oc.plots.targets import plot_constraint_band, plot_constraint_map

__all__ = [
    "plot_abrupt_check",
    "plot_chains",
    "plot_constraint",
    "plot_constraint_band",
    "plot_constraint_map",
    "plot_coverage_map",
    "plot_discrepancy",
    "plot_ecs",
    "plot_errors",
    "plot_exceedance",
    "plot_forecast",
    "plot_hec_map",
    "plot_intervals",
    "plot_noise_effect",
    "plot_prediction",
    "plot_predictive_check",
    "plot_prior_and_posterior",
    "plot_projection",
    "plot_ranking",
    "plot_ranks",
    "plot_real_world_check",
    "plot_region",
    "plot_region_map",
    "plot_reliability",
    "plot_scenarios",
    "plot_sensitivity",
    "plot_validation",
    "plot_validation_errors",
    "plot_width_map",
]
