"""`bayes-oc demo`."""

import shutil
import sys
from pathlib import Path

import typer

import bayes_oc as boc
from bayes_oc.cli import _options as o
from bayes_oc.cli._output import Output
from bayes_oc.cli._projection import FILES, projection_findings
from bayes_oc.cli._running import say


def demo(
    context: typer.Context,
    seed: o.Seed = 1,
    draws: o.Draws = None,
    out: o.Out = Path("demo-output"),
    force: o.Force = False,
    as_json: o.Json = False,
) -> None:
    """Project a synthetic ensemble and constrain the snow-albedo feedback, with no download."""
    output = Output(
        context, as_json, out, force, f"{FILES} region.nc region.png snow_albedo.nc snow_albedo.png"
    )
    say(
        "1/3: Fitting 13 synthetic models. The first fit on a machine also compiles, "
        "for about a minute."
    )
    # The synthetic runs have the paper's structure, on which the extended one samples slowly.
    model = boc.HierarchicalEBM(
        boc.datasets.synthetic_ensemble(),
        boc.datasets.synthetic_observations(),
    )
    projection = model.fit(seed, **o.sampling(draws=draws))
    findings = projection_findings(projection, 0.9, {})

    say("2/3: Kriging a synthetic region.")
    region = boc.krige(boc.datasets.synthetic_region(), "kcc")
    findings.sentences += ["", str(region)]
    findings.saved["region.nc"] = region
    findings.figures["region.png"] = ("The synthetic region.", region.plot)

    say("3/3: Constraining the snow-albedo feedback from published moments.")
    data = boc.datasets.snow_albedo_moments()
    snow = boc.HEC(data).fit(seed, **o.sampling())
    check = boc.check_closed_form(snow)
    findings.sentences += ["", f"The {data.target} is {snow.describe(0.95)}.", str(check)]
    findings.values["snow_albedo"] = snow.to_dict(0.95) | {
        "level": 0.95,
        "closed_form_gap": check.largest_gap,
    }
    findings.saved["snow_albedo.nc"] = snow
    findings.figures["snow_albedo.png"] = ("The snow-albedo constraint.", snow.plot)
    findings.sources.append(data.to_dataset().attrs)
    output.finish(findings)
    program = "bayes-oc" if shutil.which("bayes-oc") else sys.argv[0]
    say(
        "That projection is synthetic. For real data, which are downloaded once, run:\n"
        f"  {program} project --ensemble cmip6 --models all --structure extended --under ssp126 "
        "--out run"
    )
