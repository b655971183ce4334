"""`bayes-oc constrain`."""

from typing import Annotated

import typer

import bayes_oc as boc
from bayes_oc.cli import flags as o
from bayes_oc.cli import sources
from bayes_oc.cli.output import Output
from bayes_oc.errors import check_level
from bayes_oc.report.findings import Findings, records

_BAYES = "Options of the bayes method"


def constrain(
    context: typer.Context,
    table: Annotated[
        str,
        typer.Argument(help="A table with a row per model, or a named data set such as cox2018."),
    ],
    x: o.Predictors = None,
    y: o.Target = None,
    obs: o.Observations = None,
    obs_sd: o.ObservationSds = None,
    obs_units: o.ObservationUnits = None,
    method: Annotated[
        str,
        typer.Option(
            help=(
                "bayes, bayes-hec, exact, climloco, noiseless, unconstrained, hec, cox, "
                "climwip or bootstrap."
            )
        ),
    ] = "bayes",
    level: o.Level = 0.9,
    compare: Annotated[
        bool, typer.Option("--compare", help="Also show the closed forms side by side.")
    ] = False,
    ddof: Annotated[
        int | None, typer.Option(help="For hec and cox: variances divide by M - ddof.")
    ] = None,
    model_column: o.ModelColumn = None,
    residuals: Annotated[
        str | None, typer.Option(help="normal or student_t.", rich_help_panel=_BAYES)
    ] = None,
    link: Annotated[
        str | None, typer.Option(help="identity, or log for a positive Y.", rich_help_panel=_BAYES)
    ] = None,
    shrinkage: Annotated[
        bool, typer.Option("--shrinkage", help="For many predictors.", rich_help_panel=_BAYES)
    ] = False,
    family: Annotated[
        str | None, typer.Option(help="The column of model families.", rich_help_panel=_BAYES)
    ] = None,
    internal_variability: Annotated[
        bool,
        typer.Option(
            "--internal-variability", help="Use the scatter between runs.", rich_help_panel=_BAYES
        ),
    ] = False,
    sign_confidence: Annotated[
        float | None,
        typer.Option(help="Your confidence in the slope's sign.", rich_help_panel=_BAYES),
    ] = None,
    where: o.Where = None,
    sheet: o.Sheet = None,
    decimal: o.Decimal = None,
    encoding: o.Encoding = None,
    seed: o.Seed = None,
    draws: o.Draws = None,
    tune: o.Tune = None,
    chains: o.Chains = None,
    target_accept: o.TargetAccept = None,
    sampler: o.Sampler = None,
    out: o.Out = None,
    force: o.Force = False,
    as_json: o.Json = False,
) -> None:
    """Apply an emergent constraint (Bowman et al. 2018; Portmann et al. 2025)."""
    check_level(level)
    output = Output(
        context, as_json, out, force, "result.nc summary.csv methods.csv constraint.png methods.png"
    )
    if method != "bayes":
        o.refuse(
            f"to the method {method}",
            shrinkage=shrinkage,
            family=family,
            internal_variability=internal_variability,
        )
    if method not in ("hec", "cox", "bayes-hec"):
        o.refuse(f"to the method {method}", ddof=ddof)
    reading = o.given(sheet=sheet, decimal=decimal, encoding=encoding)
    data = sources.constraint(
        table,
        x,
        y,
        obs,
        obs_sd,
        reading,
        model_column=model_column,
        family=family,
        obs_units=obs_units,
        where=o.pairs(where, "--where"),
    )
    switches = {
        "shrinkage": shrinkage,
        "families": family is not None,
        "internal_variability": internal_variability,
    }
    options = o.given(ddof=ddof, residuals=residuals, link=link, sign_confidence=sign_confidence)
    options |= {name: True for name, on in switches.items() if on}
    options |= o.given(
        draws=draws, tune=tune, chains=chains, target_accept=target_accept, sampler=sampler
    )
    result = boc.constrain(data, method, seed=seed, **options)

    findings = Findings(
        [result.sentence(level)],
        {
            "method": method,
            "level": level,
            "n_models": data.n_models,
            **result.to_dict(level),
            "target": data.target,
            "units": data.units,
        },
        saved={"result.nc": result},
        tables={"summary.csv": lambda: result.summary(level).rename_axis("quantity")},
        figures={"constraint.png": ("The constraint.", lambda: result.plot(level=level))},
        sources=[data.to_dataset().attrs],
        seed=getattr(result, "seed", result.details.get("seed")),
    )
    if isinstance(result, boc.Fit):
        findings.sentences.append(repr(result.diagnostics))
        findings.values["diagnostics"] = result.diagnostics.to_dict()
    if compare:
        comparison = boc.compare_methods(data, level=level, seed=seed or findings.seed or 0)
        findings.table = comparison.summary()
        findings.values["methods"] = records(findings.table)
        findings.tables["methods.csv"] = comparison.summary
        findings.figures["methods.png"] = ("The methods side by side.", comparison.plot)
    output.finish(findings)
