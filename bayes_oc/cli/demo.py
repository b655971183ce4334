"""`bayes-oc demo`."""

import shutil
import sys
from pathlib import Path
from typing import Annotated, Any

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


def _project(fit_ensemble: bool, sampling: o.Sampling) -> Any:
    from bayes_oc.datasets.ready_made import cmip6_fit_with

    runs = boc.datasets.synthetic_ensemble(structure="extended")
    record = boc.datasets.synthetic_observations(structure="extended")
    if fit_ensemble:
        say("1/3: Fitting 13 synthetic models.")
        runs = runs.assign_attrs(scenario="middle emissions")
        model = boc.HierarchicalEBM(runs, record, structure="extended")
        return model.fit(sampling.seed, **sampling.keywords)
    say("1/3: Constraining the ready-made fit to 40 CMIP6 models with a synthetic record.")
    ensemble = cmip6_fit_with(
        runs[["doublings", "aerosol_depth"]],
        scenario="synthetic middle emissions",
        source="The ready-made fit to 40 CMIP6 models, here under a synthetic forcing",
    )
    return ensemble.constrain(record, seed=sampling.seed)


def demo(
    context: typer.Context,
    sampling: DemoSampling,
    destination: DemoOutput,
    fit_ensemble: Annotated[
        bool,
        typer.Option(
            "--fit-ensemble",
            help="Fit 13 synthetic models in place of the ready-made fit, which takes minutes. "
            "The sampler's options are then for that fit, and otherwise for the snow-albedo one.",
        ),
    ] = False,
) -> None:
    """Project from a synthetic record and constrain the snow-albedo feedback, with no download."""
    output = Output(
        context, destination, f"{FILES} region.nc region.png snow_albedo.nc snow_albedo.png"
    )
    projection = _project(fit_ensemble, sampling)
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
    snow = boc.HEC(data).fit(sampling.seed, **({} if fit_ensemble else sampling.keywords))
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
        "That projection is from a synthetic record and a synthetic forcing. For the real ones, "
        "which are downloaded once, run:\n"
        f"  {program} project --fit cmip6 --under ssp126 --under ssp585 --out quick"
    )
