"""`bayes-oc rank`."""

from pathlib import Path
from typing import Annotated, Any

import typer

import bayes_oc as boc
from bayes_oc.cli import flags as o
from bayes_oc.cli import sources as inputs
from bayes_oc.cli.output import Output
from bayes_oc.errors import InputError, listed
from bayes_oc.report.findings import Findings, records

_NAMED = ("last_millennium", "synthetic_millennium")
_FILES = "ranking.nc amplitude.nc ranking.csv amplitude.csv closer.csv ranking.png amplitude.png"


def _control_runs(paths: list[Path], reading: dict[str, Any]) -> dict[str, Any]:
    """A table with a column tas is one run; otherwise each column is."""
    runs = {}
    for path in (
        file
        for given in paths
        for file in (sorted(given.glob("[!.]*")) if given.is_dir() else [given])
    ):
        table = boc.read_series(path, **reading)
        names = [
            name for name in table["series"].values if name.lower() in ("tas", "temperature")
        ] or table["series"].values
        for name in names:
            label = path.stem if len(names) == 1 else f"{path.stem} {name}"
            if label in runs:
                raise InputError(f"The control run {label} is given twice.")
            runs[label] = table.sel(series=name, drop=True)
    return runs


def _instrumental(path: Path, column: str | None, reading: dict[str, Any]) -> Any:
    from bayes_oc.io.observations import read_on_own_baseline
    from bayes_oc.io.tables.roles import Choices

    return read_on_own_baseline(path, None, Choices(o.given(value=column)), **reading)[
        "temperature"
    ].rename(path.name)


def rank(
    context: typer.Context,
    simulations: Annotated[
        str,
        typer.Argument(
            help=f"A table of years and one column per forced run, or {' or '.join(_NAMED)}."
        ),
    ],
    control: Annotated[
        list[Path] | None,
        typer.Option(help="A table of control runs, or a folder of them; repeat for more."),
    ] = None,
    proxy: Annotated[
        Path | None, typer.Option(help="A table of proxies, or a NOAA template file.")
    ] = None,
    proxy_column: Annotated[
        list[str] | None, typer.Option(help="The proxy to use; repeat to combine several.")
    ] = None,
    instrumental: Annotated[Path | None, typer.Option(help="The instrumental record.")] = None,
    instrumental_column: Annotated[
        str | None, typer.Option(help="Its column, such as JJA.")
    ] = None,
    instrumental_sd: Annotated[
        float | None, typer.Option(help="The error of one of its years; 0 by default.")
    ] = None,
    period: Annotated[
        str | None, typer.Option(help="The years to compare, such as 850-1849.")
    ] = None,
    time_unit: Annotated[int, typer.Option(help="Years per time unit.")] = 10,
    averaging: Annotated[str, typer.Option(help="outside or inside.")] = "outside",
    autocorrelation: Annotated[
        bool, typer.Option("--autocorrelation", help="Allow for red control runs.")
    ] = False,
    detrend_controls: Annotated[
        bool, typer.Option("--detrend-controls", help="Remove their drift.")
    ] = False,
    permutations: Annotated[int, typer.Option(help="Shuffles for the permutation tests.")] = 0,
    amplitude: Annotated[
        bool, typer.Option("--amplitude", help="Also fit each simulation's amplitude.")
    ] = False,
    own_noise: Annotated[
        bool, typer.Option("--own-noise", help="There, give each its own variability.")
    ] = False,
    decimal: o.Decimal = None,
    encoding: o.Encoding = None,
    seed: o.Seed = None,
    draws: o.Draws = None,
    out: o.Out = None,
    force: o.Force = False,
    as_json: o.Json = False,
) -> None:
    """Rank simulations against proxy records (Sundberg et al. 2012)."""
    output = Output(context, as_json, out, force, _FILES)
    if not amplitude:
        o.refuse("without --amplitude", own_noise=own_noise, draws=draws)
    reading = o.given(decimal=decimal, encoding=encoding)
    options = o.given(
        period=o.period(period, "--period"),
        time_unit=time_unit,
        instrumental_sd=instrumental_sd,
        detrend_controls=detrend_controls,
    )
    if simulations in _NAMED and not Path(simulations).is_file():
        o.refuse(
            "to a named data set",
            control=control,
            proxy=proxy,
            instrumental=instrumental,
            instrumental_column=instrumental_column,
            **reading,
        )
        if simulations != "last_millennium":
            o.refuse("to the synthetic data", proxy_column=proxy_column)
        data = getattr(boc.datasets, simulations)(**o.given(proxy=proxy_column or None), **options)
        sources = [data.to_dataset().attrs]
    else:
        forced = boc.read_series(inputs.existing(simulations, _NAMED), **reading)
        if instrumental is None:
            raise InputError(
                "--instrumental is needed, to calibrate the proxies and to set the weights."
            )
        if proxy is None:
            o.refuse("without --proxy", proxy_column=proxy_column)
        proxies = None if proxy is None else boc.read_series(proxy, proxy_column or None, **reading)
        if proxies is not None and not proxy_column and proxies.sizes["series"] > 1:
            raise InputError(
                f"{proxy} has several series; choose with --proxy-column: "
                f"{listed(proxies['series'].values, 30)}."
            )
        record = _instrumental(instrumental, instrumental_column, reading)
        data = boc.ProxyData(
            forced, _control_runs(control or [], reading), proxies, record, **options
        )
        sources = [
            {"source": Path(path).name}
            for path in (simulations, *(control or ()), proxy, instrumental)
            if path
        ]
    ranking = boc.rank_simulations(
        data,
        averaging=averaging,
        autocorrelation=autocorrelation,
        permutations=permutations,
        seed=seed,
    )
    findings = Findings(
        [str(ranking), repr(data).removeprefix("ProxyData: ") + "."],
        {
            "time_unit": time_unit,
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
        sources=sources,
        seed=ranking.settings.seed if permutations or amplitude else None,
    )
    if amplitude:
        fit = boc.AmplitudeModel(data, own_noise=own_noise).fit(
            findings.seed, **o.given(draws=draws)
        )
        each = {name: fit.amplitude(name).to_dict() for name in data.simulations}
        findings.sentences.append(str(fit))
        findings.table = findings.table.assign(
            alpha=[each[name]["median"] for name in findings.table.index]
        )
        findings.values |= {"amplitude": each, "diagnostics": fit.diagnostics.to_dict()}
        findings.saved["amplitude.nc"] = fit
        more = {
            "amplitude.csv": lambda: fit.summary().rename_axis("quantity"),
            "closer.csv": lambda: fit.probability_closer().rename_axis("simulation"),
        }
        findings.tables |= more
        findings.figures["amplitude.png"] = (
            "Each simulation's amplitude; 1 is the true size.",
            fit.plot,
        )
    output.finish(findings)
