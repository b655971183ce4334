"""Figures. Each takes `ax=`, returns its axes, and leaves matplotlib's settings alone."""

from bayes_oc.calibration.figures import (
    plot_coverage_map,
    plot_errors,
    plot_forecast,
    plot_reliability,
    plot_width_map,
)
from bayes_oc.checks.figures import (
    plot_ranks,
    plot_scenario_coverage,
    plot_sensitivity,
    plot_validation,
    plot_validation_errors,
)
from bayes_oc.constraints.figures.regression import plot_constraint
from bayes_oc.constraints.figures.targets import plot_constraint_band, plot_constraint_map
from bayes_oc.constraints.figures.theory import plot_hec_map, plot_noise_effect
from bayes_oc.constraints.figures.validation import plot_predictive_check
from bayes_oc.core.forest_plots import plot_intervals
from bayes_oc.ebm.figures.posteriors import (
    plot_abrupt_check,
    plot_ecs,
    plot_exceedance,
    plot_prior_and_posterior,
    plot_real_world_check,
)
from bayes_oc.ebm.figures.projections import plot_discrepancy, plot_prediction, plot_projection
from bayes_oc.ebm.figures.scenarios import plot_scenarios
from bayes_oc.extremes.figures import plot_extremes_check, plot_extremes_record, plot_return_levels
from bayes_oc.inference.figures import plot_chains
from bayes_oc.io.figures import plot_region_cells
from bayes_oc.kriging.figures import plot_region, plot_region_map, plot_region_scenarios
from bayes_oc.proxies.figures import plot_ranking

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
    "plot_extremes_check",
    "plot_extremes_record",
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
    "plot_region_cells",
    "plot_region_map",
    "plot_region_scenarios",
    "plot_reliability",
    "plot_return_levels",
    "plot_scenario_coverage",
    "plot_scenarios",
    "plot_sensitivity",
    "plot_validation",
    "plot_validation_errors",
    "plot_width_map",
]
