"""The findings of a ranking of simulations against proxies."""

from typing import TYPE_CHECKING

from bayes_oc.report.findings import Findings, records

if TYPE_CHECKING:
    from bayes_oc.proxies.model.amplitude import AmplitudeFit
    from bayes_oc.proxies.results import Ranking

FILES = "ranking.nc amplitude.nc ranking.csv amplitude.csv closer.csv ranking.png amplitude.png"
_PAPER = "Sundberg, Moberg and Hind 2012, doi:10.5194/cp-8-1339-2012"
_LIMIT = (
    "Forced runs are taken to have the control runs' variability, and proxies to be linear in "
    "temperature."
)


def _add_amplitude(findings: Findings, fit: "AmplitudeFit", simulations: list[str]) -> None:
    each = {name: fit.amplitude(name).to_dict() for name in simulations}
    findings.sentences.append(str(fit))
    findings.table = findings.table.assign(
        alpha=[each[name]["median"] for name in findings.table.index]
    )
    findings.values |= {"amplitude": each, "diagnostics": fit.diagnostics.to_dict()}
    findings.saved["amplitude.nc"] = fit
    findings.tables["amplitude.csv"] = lambda: fit.summary().rename_axis("quantity")
    findings.tables["closer.csv"] = lambda: fit.probability_closer().rename_axis("simulation")
    caption = "Each simulation's amplitude; 1 is the true size."
    findings.figures["amplitude.png"] = caption, fit.plot
    findings.seed = fit.seed


def ranking_findings(ranking: "Ranking", amplitude: "AmplitudeFit | None" = None) -> Findings:
    data = ranking.data
    findings = Findings(
        [str(ranking), repr(data).removeprefix("ProxyData: ") + "."],
        {
            "time_unit": data.to_dataset().attrs["time_unit"],
            "n_simulations": len(data.simulations),
            "ranking": records(ranking.summary()),
            "records": records(ranking.records),
        },
        ranking.summary(),
        saved={"ranking.nc": ranking},
        tables={"ranking.csv": ranking.summary},
        figures={
            "ranking.png": ("Each simulation's distance, against the control runs'.", ranking.plot)
        },
        sources=[data.to_dataset().attrs],
        seed=ranking.settings.seed if ranking.settings.permutations else None,
        papers=[_PAPER],
        limits=[_LIMIT],
    )
    if amplitude is not None:
        _add_amplitude(findings, amplitude, list(data.simulations))
    return findings
