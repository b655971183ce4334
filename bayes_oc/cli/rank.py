"""`bayes-oc rank`."""

from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Option

import bayes_oc as boc
from bayes_oc.cli import flags as o
from bayes_oc.cli import sources as inputs
from bayes_oc.cli.groups import Group
from bayes_oc.cli.output import Output, OutputOptions
from bayes_oc.cli.reading_options import TextLayout
from bayes_oc.errors import InputError, listed
from bayes_oc.report.ranking import FILES, ranking_findings

_NAMED = ("last_millennium", "synthetic_millennium")


class Records(Group):
    panel = "Control runs and records"
    control: Annotated[
        list[Path] | None,
        Option(help="A table of control runs, or a folder of them; repeat for more."),
    ] = None
    proxy: Annotated[Path | None, Option(help="A table of proxies, or a NOAA template file.")] = (
        None
    )
    proxy_column: Annotated[
        list[str] | None, Option(help="The proxy to use; repeat to combine several.")
    ] = None
    instrumental: Annotated[Path | None, Option(help="The instrumental record.")] = None
    instrumental_column: Annotated[str | None, Option(help="Its column, such as JJA.")] = None


class Comparison(Group):
    panel = "Comparison"
    instrumental_sd: Annotated[
        float | None, Option(help="The error of one of its years; 0 by default.")
    ] = None
    period: Annotated[str | None, Option(help="The years to compare, such as 850-1849.")] = None
    time_unit: Annotated[int, Option(help="Years per time unit.")] = 10
    averaging: Annotated[str, Option(help="outside or inside.")] = "outside"
    autocorrelation: Annotated[
        bool, Option("--autocorrelation", help="Allow for red control runs.")
    ] = False
    detrend_controls: Annotated[bool, Option("--detrend-controls", help="Remove their drift.")] = (
        False
    )
    permutations: Annotated[int, Option(help="Shuffles for the permutation tests.")] = 0
    amplitude: Annotated[
        bool, Option("--amplitude", help="Also fit each simulation's amplitude.")
    ] = False
    own_noise: Annotated[
        bool, Option("--own-noise", help="There, give each its own variability.")
    ] = False


def _from_files(
    simulations: str, records: Records, reading: dict[str, Any], options: dict[str, Any]
) -> Any:
    from bayes_oc.io.local_records import read_control_runs, read_instrumental

    forced = boc.read_series(inputs.existing(simulations, _NAMED), **reading)
    if records.instrumental is None:
        raise InputError(
            "--instrumental is needed, to calibrate the proxies and to set the weights."
        )
    proxies = None
    if records.proxy is None:
        o.refuse("without --proxy", proxy_column=records.proxy_column)
    else:
        proxies = boc.read_series(records.proxy, records.proxy_column or None, **reading)
        if not records.proxy_column and proxies.sizes["series"] > 1:
            raise InputError(
                f"{records.proxy} has several series; choose with --proxy-column: "
                f"{listed(proxies['series'].values, 30)}."
            )
    measured = read_instrumental(records.instrumental, records.instrumental_column, **reading)
    controls = read_control_runs(records.control or [], **reading)
    return boc.ProxyData(forced, controls, proxies, measured, **options)


def rank(
    context: typer.Context,
    simulations: Annotated[
        str,
        typer.Argument(
            help=f"A table of years and one column per forced run, or {' or '.join(_NAMED)}."
        ),
    ],
    records: Records,
    comparison: Comparison,
    layout: TextLayout,
    sampling: o.Sampling,
    destination: OutputOptions,
) -> None:
    """Rank simulations against proxy records (Sundberg et al. 2012)."""
    output = Output(context, destination, FILES)
    if not comparison.amplitude:
        o.refuse("without --amplitude", own_noise=comparison.own_noise, **sampling.keywords)
    options = o.given(
        period=o.period(comparison.period, "--period"),
        time_unit=comparison.time_unit,
        instrumental_sd=comparison.instrumental_sd,
        detrend_controls=comparison.detrend_controls,
    )
    if simulations in _NAMED and not Path(simulations).is_file():
        of_files = records.given(without=("proxy_column",)) | layout.given()
        o.refuse("to a named data set", **of_files)
        if simulations != "last_millennium":
            o.refuse("to the synthetic data", proxy_column=records.proxy_column)
        options |= o.given(proxy=records.proxy_column or None)
        data = getattr(boc.datasets, simulations)(**options)
        sources = [data.to_dataset().attrs]
    else:
        data = _from_files(simulations, records, layout.given(), options)
        paths = simulations, *(records.control or ()), records.proxy, records.instrumental
        sources = [{"source": Path(path).name} for path in paths if path]
    ranking = boc.rank_simulations(
        data,
        averaging=comparison.averaging,
        autocorrelation=comparison.autocorrelation,
        permutations=comparison.permutations,
        seed=sampling.seed,
    )
    amplitude = None
    if comparison.amplitude:
        model = boc.AmplitudeModel(data, own_noise=comparison.own_noise)
        amplitude = model.fit(ranking.settings.seed, **sampling.keywords)
    findings = ranking_findings(ranking, amplitude)
    findings.sources = sources
    output.finish(findings)
