"""What `project` and `demo` say about a projection."""

from collections.abc import Mapping
from typing import Any

import bayes_oc as boc
from bayes_oc.cli._findings import Findings
from bayes_oc.cli._output import records
from bayes_oc.errors import InputError, notify

FILES = (
    "fit.nc projection.csv periods.csv scenarios.csv parameters.csv fair.csv projection.png "
    "scenarios.png exceedance.png ecs.png constraint.png discrepancy.png hindcast.png heat.png"
)
_THRESHOLDS = (1.5, 2.0)


def _probability(share: float) -> str:
    """Draws cannot show that anything is certain."""
    return "under 0.01" if share < 0.01 else "over 0.99" if share > 0.99 else f"{share:.2f}"


def _last_period(projection: Any) -> tuple[int, int]:
    first = int(projection.forcing["year"][0])
    return max(projection.last_year - 19, first), projection.last_year


def _values(projection: Any, level: float) -> dict[str, Any]:
    first, last = _last_period(projection)
    window = last - first + 1
    years = projection.peak_year(window)
    lower, upper = years.interval(level)
    return {
        "warming": {"year": last, **projection.warming().to_dict(level)},
        "period": {"first_year": first, "last_year": last}
        | projection.warming((first, last)).to_dict(level),
        "peak": projection.peak(window).to_dict(level)
        | {"year": round(years.median), "year_lower": round(lower), "year_upper": round(upper)},
        "exceedance": {f"{x:.1f}": projection.exceedance(x) for x in _THRESHOLDS},
        "return_below": {f"{x:.1f}": projection.return_probability(x, window) for x in _THRESHOLDS},
    }


def _by_scenario(pathways: Mapping[str, Any], method: str, level: float) -> Any:
    import pandas as pd

    tables = {name: getattr(x, method)(level=level) for name, x in pathways.items()}
    return pd.concat(tables, names=["scenario"])


def _add_pathways(
    findings: Findings, projection: Any, pathways: Mapping[str, Any], level: float
) -> None:
    findings.values["scenarios"] = {}
    for name, pathway in pathways.items():
        period = _last_period(pathway)
        shared = _last_period(min(pathway, projection, key=lambda x: x.last_year))
        avoided = pathway.avoided(projection, shared)
        findings.values["scenarios"][name] = _values(pathway, level) | {
            "avoided": avoided.to_dict(level)
        }
        difference = avoided if avoided.mean >= 0 else projection.avoided(pathway, shared)
        findings.sentences.append(
            f"Under {pathway.scenario} the mean over {period[0]}-{period[1]} is "
            f"{pathway.warming(period).describe(level)}. In {shared[0]}-{shared[1]} that is "
            f"{difference.describe(level)} {'less' if avoided.mean >= 0 else 'more'} than under "
            f"{projection.scenario}."
        )
    everything = {x.scenario: x for x in (*pathways.values(), projection)}
    findings.table = _by_scenario(everything, "period_table", level)
    findings.tables["scenarios.csv"] = lambda: _by_scenario(everything, "table", level)
    figure = (
        "Warming under each scenario.",
        lambda: boc.plots.plot_scenarios(list(everything.values()), level=level),
    )
    findings.figures = {"scenarios.png": figure, **findings.figures}


def add_check(findings: Findings, name: str, check: Any) -> None:
    """A hindcast, or the check of heat uptake."""
    findings.sentences.append(str(check))
    findings.values[name] = records(check.summary())
    findings.figures[f"{name.split('_')[0]}.png"] = str(check), check.plot


def projection_findings(
    projection: Any, level: float, pathways: Mapping[str, Any] | None = None
) -> Findings:
    values, runs, period = _values(projection, level), projection.ensemble, _last_period(projection)
    year, exceedance, own_seed = (
        period[1],
        values["exceedance"],
        projection.settings.real_world_seed,
    )

    def comparison() -> Any:
        try:
            return boc.anomaly_method(runs["temperature"], projection.observations)
        except InputError as error:
            notify(f"The figures do not show the anomaly method. {error}")
            return None

    findings = Findings(
        [
            projection.sentence(level),
            f"The probability of more than 1.5 °C in {year} is {_probability(exceedance['1.5'])}, "
            f"and of more than 2 °C {_probability(exceedance['2.0'])}.",
            f"The mean over {period[0]}-{year} is {projection.warming(period).describe(level)}.",
            f"ECS is {projection.ecs.describe(level)}, and TCR {projection.tcr.describe(level)}.",
        ],
        values
        | {
            "structure": projection.settings.options.structure,
            "ecs": projection.ecs.to_dict(level),
            "tcr": projection.tcr.to_dict(level),
            "diagnostics": projection.diagnostics.to_dict(),
            "level": level,
            "kappa": projection.kappa,
            "baseline": projection.baseline_words(),
            "models": runs["model"].values,
        },
        _by_scenario({projection.scenario: projection}, "period_table", level),
        saved={"fit.nc": projection},
        tables={
            "projection.csv": lambda: projection.table(level),
            "periods.csv": lambda: findings.table,
            "parameters.csv": projection.parameter_table,
            "fair.csv": projection.to_fair,
        },
        figures={
            "projection.png": (
                "Warming, and the anomaly method on the same models.",
                lambda: projection.plot(level=level, comparison=comparison()),
            ),
            "exceedance.png": (
                "The probability of a year above 1.5 and 2 °C.",
                lambda: boc.plots.plot_exceedance(projection, comparison=comparison()),
            ),
            "ecs.png": ("Equilibrium climate sensitivity.", lambda: boc.plots.plot_ecs(projection)),
            "constraint.png": (
                "What the observations change.",
                lambda: boc.plots.plot_prior_and_posterior(projection, period),
            ),
            "discrepancy.png": (
                "The forcing discrepancy that the models share.",
                lambda: boc.plots.plot_discrepancy(projection, level=level),
            ),
        },
        sources=[runs.attrs, projection.observations.attrs],
        seed=projection.seed if own_seed is None else own_seed,
    )
    if pathways:
        _add_pathways(findings, projection, pathways, level)
    findings.sentences += filter(None, [repr(projection.diagnostics), projection.caveat])
    return findings
