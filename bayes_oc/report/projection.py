"""The findings of a projection of global warming."""

from collections.abc import Mapping
from functools import partial
from typing import TYPE_CHECKING, Any

import bayes_oc as boc
from bayes_oc.errors import InputError, notify
from bayes_oc.report import today
from bayes_oc.report.findings import SHARED_ERRORS, Findings, records

if TYPE_CHECKING:
    import pandas as pd

    from bayes_oc.core.paths import WarmingPaths
    from bayes_oc.ebm.results.projection import Projection
    from bayes_oc.ebm.results.real_checks import RealWorldCheck
    from bayes_oc.ebm.results.replicas import ReplicaCheck
    from bayes_oc.ebm.results.scenario_set import ScenarioSet

FILES = (
    "fit.nc projection.csv periods.csv scenarios.csv overshoot.csv iamc.csv parameters.csv "
    "fair.csv projection.png scenarios.png exceedance.png ecs.png constraint.png discrepancy.png "
    "hindcast.png heat.png replicas.png trajectories.nc"
)
_LIMIT = "The projection is of global annual means, for a forcing that is taken as given."
_HELD = {
    "paper": "With CMIP5 models held out, this structure's 90% interval held 82% of future years. "
    "It takes the errors of the observations as independent between years.",
    "extended": "With 40 CMIP6 models held out by family and seen with HadCRUT5's errors, the 90% "
    "interval for 2081-2100 held 88% of the time under SSP1-2.6, 94% under SSP2-4.5, 98% under "
    "SSP3-7.0 and 93% under SSP5-8.5. That for ECS held 83% of the time, and that for TCR 93%.",
}
"""From docs/validation.md."""
_THRESHOLDS = (1.5, 2.0)
_JOIN = ("join_year", "offset", "shift", "note")


def _last_period(paths: "WarmingPaths") -> tuple[int, int]:
    first, last = paths.years
    return max(last - 19, first), last


def _window(paths: "WarmingPaths") -> int:
    first, last = _last_period(paths)
    return last - first + 1


def _values(paths: "WarmingPaths", level: float) -> dict[str, Any]:
    (first, last), window = _last_period(paths), _window(paths)
    years = paths.peak_year(window)
    lower, upper = years.interval(level)
    over = paths.threshold_baseline
    return {
        "warming": {"year": last, **paths.warming().to_dict(level)},
        "period": {"first_year": first, "last_year": last}
        | paths.warming((first, last)).to_dict(level),
        "peak": paths.peak(window).to_dict(level)
        | {"year": round(years.median), "year_lower": round(lower), "year_upper": round(upper)},
        "exceedance": {f"{x:.1f}": paths.exceedance(x, None, over) for x in _THRESHOLDS},
        "crossing": {
            f"{x:.1f}": paths.crossing_year(x, window, over).to_dict(level) for x in _THRESHOLDS
        },
        "return_below": {
            f"{x:.1f}": paths.return_probability(x, window, over) for x in _THRESHOLDS
        },
    }


def _overshoot_in_words(paths: "WarmingPaths", level: float) -> str:
    """The crossings; and the peak and the return, if it more likely than not has peaked."""
    from bayes_oc.core.paths import in_words

    window, by, over = _window(paths), min(paths.last_year, 2100), paths.threshold_baseline
    crossings = (
        f"{x:g} °C, {paths.crossing_year(x, window, over).describe(level)}" for x in _THRESHOLDS
    )
    above = today.above_unless_usual(paths)
    words = f"When the {window}-year mean{above} passes: {'; '.join(crossings)}."
    if paths.probability_peaked(window) < 0.5:
        return words
    returns = (in_words(paths.return_probability(x, window, over, by=by)) for x in _THRESHOLDS)
    return (
        f"{words} It peaks at {paths.peak(window).describe(level)} around "
        f"{paths.peak_year(window).median:.0f}. The probability that it passes 1.5 °C and is back "
        "under it by {} is {}; for 2 °C it is {}.".format(by, *returns)
    )


def _by_scenario(
    pathways: Mapping[str, "WarmingPaths"], method: str, level: float
) -> "pd.DataFrame":
    import pandas as pd

    tables = {name: getattr(x, method)(level=level) for name, x in pathways.items()}
    return pd.concat(tables, names=["scenario"])


def _add_pathways(
    findings: Findings, projection: "Projection", pathways: "ScenarioSet[Projection]", level: float
) -> None:
    from bayes_oc.core.estimate import SampleEstimate
    from bayes_oc.forcing.scenarios import credits

    findings.values["scenarios"], everything = {}, pathways.titled(fitted=True)
    for name, paths in pathways.warmings.items():
        attrs, period = pathways.pathways[name].attrs, _last_period(paths)
        shared = _last_period(paths if paths.last_year < projection.last_year else projection)
        ours, theirs = projection.warming(shared), paths.warming(shared)
        avoided = SampleEstimate(ours.values - theirs.values, units=ours.units)
        findings.values["scenarios"][name] = _values(paths, level) | {
            "avoided": {"first_year": shared[0], "last_year": shared[1]} | avoided.to_dict(level),
            "join": {x.removeprefix("join_"): attrs[x] for x in _JOIN},
            "filled": attrs["filled"].split(", ") if "filled" in attrs else [],
            "filled_from": attrs.get("filled_from"),
        }
        sign, word = (1, "less") if avoided.mean >= 0 else (-1, "more")
        difference = SampleEstimate(sign * avoided.values, units=ours.units)
        findings.sentences += [
            "",
            f"Under {attrs['scenario']} the mean over {period[0]}-{period[1]} is "
            f"{paths.warming(period).describe(level)}. In {shared[0]}-{shared[1]} that is "
            f"{difference.describe(level)} {word} than under {projection.scenario}.",
            _overshoot_in_words(paths, level),
            attrs["note"],
        ]
    findings.sentences.append("")
    findings.table = _by_scenario(everything, "period_table", level)
    findings.tables |= {
        "scenarios.csv": lambda: _by_scenario(everything, "table", level),
        "overshoot.csv": lambda: pathways.table(level),
        "iamc.csv": lambda: pathways.to_iamc(level),
    }
    figure = "Warming under each scenario.", lambda: pathways.plot(level=level, fitted=True)
    findings.figures = {"scenarios.png": figure, **findings.figures}
    findings.sources += credits(pathways.pathways.values())


def _add_check(findings: Findings, name: str, check: "RealWorldCheck | ReplicaCheck") -> None:
    """A hindcast, the check of heat uptake, or that of the replicas."""
    findings.sentences.append(str(check))
    findings.values[name] = records(check.summary())
    findings.figures[f"{name.split('_')[0]}.png"] = str(check), check.plot


def _aerosol_scale(projection: "Projection", level: float) -> dict[str, Any] | None:
    draws = projection.posterior.get("aerosol_scale")
    return None if draws is None else boc.SampleEstimate(draws.values).to_dict(level)


def _add_today(findings: Findings, projection: "Projection", level: float) -> None:
    from bayes_oc.ebm.results import parts

    sentences, values = today.now(projection.human(), projection, "", level)
    if "aerosol_scale" in projection.posterior:
        split = {
            name: getattr(projection, name)().warming(values["year"])
            for name in ("greenhouse", "aerosols")
        }
        values |= {name: x.to_dict(level) for name, x in split.items()}
        words = "Of that, greenhouse gases with ozone and land use gave {}, and aerosols {}."
        sentences.insert(1, words.format(*(x.describe(level) for x in split.values())))
    basis = parts.temperature_in_words(projection), parts.observations_in_words(projection)
    today.open_with(findings, sentences, values, *basis)


def projection_findings(
    projection: "Projection",
    level: float = 0.9,
    pathways: "ScenarioSet[Projection] | None" = None,
    hindcast: "RealWorldCheck | None" = None,
    heat_uptake: "RealWorldCheck | None" = None,
    replicas: "ReplicaCheck | None" = None,
) -> Findings:
    from bayes_oc.core.paths import in_words
    from bayes_oc.ebm.results import parts

    values, runs, period = _values(projection, level), projection.ensemble, _last_period(projection)
    year, exceedance, own_seed = (
        period[1],
        values["exceedance"],
        projection.settings.real_world_seed,
    )

    has_runs, ratio = "temperature" in runs, projection.priors.get("air_ratio")

    def comparison() -> Any:
        if not has_runs:
            return None
        try:
            return boc.anomaly_method(runs["temperature"], projection.observations)
        except InputError as error:
            notify(f"The figures do not show the anomaly method. {error}")
            return None

    findings = Findings(
        [
            projection.sentence(level),
            f"The probability of more than 1.5 °C{today.above_unless_usual(projection)} in {year} "
            f"is {in_words(exceedance['1.5'])}, and of more than 2 °C "
            f"{in_words(exceedance['2.0'])}.",
            f"The mean over {period[0]}-{year} is {projection.warming(period).describe(level)}.",
            _overshoot_in_words(projection, level),
            f"ECS is {projection.ecs.describe(level)}, and TCR {projection.tcr.describe(level)}.",
        ],
        values
        | {
            "structure": projection.settings.options.structure,
            "caveat": projection.caveat or None,
            "ecs": projection.ecs.to_dict(level),
            "tcr": projection.tcr.to_dict(level),
            "diagnostics": projection.diagnostics.to_dict(),
            "level": level,
            "scenario": projection.scenario,
            "kappa": projection.kappa,
            "air_ratio": ratio.to_dict() if ratio else None,
            "heat": projection.heat and projection.heat.attrs.get("name", "given"),
            "aerosol_scale": _aerosol_scale(projection, level),
            "evidence": {name: x.to_dict() for name, x in projection.evidence.items()},
            "baseline": projection.baseline_words(),
            "threshold_baseline": projection.baseline_words(projection.threshold_baseline),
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
                "Warming, and the anomaly method on the same models." if has_runs else "Warming.",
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
        papers=[parts.PAPER],
        limits=[_HELD[projection.settings.options.structure], SHARED_ERRORS, _LIMIT],
    )
    _add_today(findings, projection, level)
    count, draws = 1 + len(pathways or ()), projection.posterior["ecs"].size
    to_dataset = partial(pathways.to_dataset, fitted=True) if pathways else projection.to_dataset
    today.add_trajectories(findings, to_dataset, count, draws)
    if pathways:
        _add_pathways(findings, projection, pathways, level)
    findings.sentences += filter(None, [repr(projection.diagnostics), projection.caveat])
    if projection.heat is not None:
        findings.sources.append(projection.heat.attrs)
    checks = {"hindcast": hindcast, "heat_uptake": heat_uptake, "replicas": replicas}
    for name, check in checks.items():
        if check is not None:
            _add_check(findings, name, check)
    return findings
