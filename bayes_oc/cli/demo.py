"""`bayes-oc demo`."""

import shutil
import sys
from pathlib import Path
from typing import Any

import typer

import bayes_oc as boc
from bayes_oc.cli import flags as o
from bayes_oc.cli.output import Out, Output, OutputOptions
from bayes_oc.cli.running import say
from bayes_oc.report.constraint import constraint_findings
from bayes_oc.report.kriging import kriging_findings
from bayes_oc.report.projection import FILES, projection_findings

_PATHWAYS = {"low emissions": -0.45, "high emissions": 0.6}
"""Doublings of CO2 in 2100, beyond those of the synthetic ensemble's own forcing."""


class DemoSampling(o.Sampling):
    seed: o.Seed = 1


class DemoOutput(OutputOptions):
    out: Out = Path("demo-output")


def _bent(forcing: Any, change: float) -> Any:
    share = ((forcing["year"] - 2020) / 80).clip(min=0) ** 1.3
    return forcing.assign(doublings=forcing["doublings"] + change * share)


def demo(context: typer.Context, sampling: DemoSampling, destination: DemoOutput) -> None:
    """Project a synthetic ensemble and constrain the snow-albedo feedback, with no download."""
    output = Output(
        context, destination, f"{FILES} region.nc region.png snow_albedo.nc snow_albedo.png"
    )
    say("1/3: Fitting 13 synthetic models.")
    runs = boc.datasets.synthetic_ensemble(structure="extended")
    model = boc.HierarchicalEBM(
        runs.assign_attrs(scenario="middle emissions"),
        boc.datasets.synthetic_observations(structure="extended"),
        structure="extended",
    )
    projection = model.fit(sampling.seed, **sampling.keywords)
    pathways = projection.under_each(
        {name: _bent(projection.forcing, change) for name, change in _PATHWAYS.items()}
    )
    findings = projection_findings(projection, 0.9, pathways)

    say("2/3: Kriging a synthetic region.")
    region = boc.krige(boc.datasets.synthetic_region(), "kcc")
    findings.sentences += ["", str(region)]
    findings.saved["region.nc"] = region
    findings.figures["region.png"] = ("The synthetic region.", region.plot)

    say("3/3: Constraining the snow-albedo feedback from published moments.")
    data = boc.datasets.snow_albedo_moments()
    snow = boc.HEC(data).fit(sampling.seed)
    check = boc.check_closed_form(snow)
    findings.sentences += ["", f"The {data.target} is {snow.describe(0.95)}.", str(check)]
    findings.values["snow_albedo"] = snow.to_dict(0.95) | {
        "level": 0.95,
        "closed_form_gap": check.largest_gap,
    }
    findings.saved["snow_albedo.nc"] = snow
    findings.figures["snow_albedo.png"] = ("The snow-albedo constraint.", snow.plot)
    findings.sources.append(data.to_dataset().attrs)
    for other in (kriging_findings(region), constraint_findings(snow)):
        findings.papers += other.papers
        findings.limits += other.limits
    output.finish(findings)
    program = "bayes-oc" if shutil.which("bayes-oc") else sys.argv[0]
    say(
        "That projection is synthetic. For real data, which are downloaded once, run:\n"
        f"  {program} project --ensemble cmip6 --models all --structure extended --under ssp126 "
        "--out run"
    )
