"""The findings of a study of extremes."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, cast

import bayes_oc as boc
from bayes_oc.errors import InputError
from bayes_oc.report.findings import SHARED_ERRORS, Findings, records

if TYPE_CHECKING:
    from bayes_oc.extremes.results.attribution import Attribution
    from bayes_oc.extremes.results.fit import ExtremesFit

FILES = (
    "extremes.nc return_levels.csv parameters.csv event.csv scenarios.csv "
    "return_levels.png record.png quantiles.png"
)
PERIODS = (10.0, 100.0)
_PAPER = "Robin and Ribes 2020, doi:10.5194/ascmo-6-205-2020"
_LIMITS = (
    "A year's extreme is taken to have a GEV distribution that depends on global warming alone. "
    "Local aerosols, land use, the growth of a town and changes of the station are not separated.",
    "The real world's past warming is taken as known.",
    "An event that was chosen for being extreme looks likelier if it is among the fitted values.",
)


def _levels(fit: "ExtremesFit", period: float, warming: Sequence[Any], level: float) -> list[str]:
    data = fit.data
    others = [
        f"{fit.return_level(period, one).describe(level)} "
        + ("without warming" if one == 0 else f"at {one:g} °C of warming")
        for one in warming
        if isinstance(one, int | float)
    ]
    return [
        f"{data.name}: the {period:g}-year level is {fit.return_level(period).describe(level)} in "
        f"{data.now}, at a global warming of {data.warming_in(data.now):.2f} °C.",
        *([f"It is {'; '.join(others)}."] if others else []),
    ]


def _add_event(findings: Findings, event: "Attribution", level: float) -> None:
    table, settings = event.summary(level), event.settings
    findings.sentences.append(event.headline(level))
    findings.values["event"] = {
        **{x: getattr(settings, x) for x in ("year", "value", "warming", "in_record")},
        **table.drop("impossible_before").to_dict("index"),
        "impossible_before": event.impossible_before,
    }
    findings.tables["event.csv"] = lambda: table.rename_axis("quantity")


def _add_scenarios(
    findings: Findings,
    fit: "ExtremesFit",
    periods: Sequence[float],
    pathways: Mapping[str, Any],
    years: Sequence[int],
    level: float,
) -> None:
    import pandas as pd

    from bayes_oc.extremes.results.questions import projected_warming

    tables = {}
    for name, projection in pathways.items():
        for year in years:
            warming = projected_warming(projection, year)
            tables[name, year] = fit.return_levels(periods, [warming], level)
            findings.sentences.append(
                f"In {year} under {name}, at a global warming of {warming.describe(level)}, the "
                f"{max(periods):g}-year level is "
                f"{fit.return_level(max(periods), warming).describe(level)}."
            )
    table = pd.concat(tables, names=["scenario", "year"])
    findings.values["scenarios"] = {name: records(table.loc[name]) for name in pathways}
    findings.tables["scenarios.csv"] = lambda: table


def extremes_findings(
    fit: "ExtremesFit",
    level: float = 0.9,
    periods: Sequence[float] = PERIODS,
    warming: Sequence[float | None] = (0.0, None, 2.0, 3.0),
    event: "int | Attribution | None" = None,
    pathways: Mapping[str, Any] | None = None,
    years: Sequence[int] = (),
) -> Findings:
    if bool(pathways) != bool(len(years)):
        raise InputError("Give both pathways, as projections by name, and the years to report.")
    import numpy as np

    periods, warming = list(np.atleast_1d(periods)), list(np.atleast_1d(np.array(warming, object)))
    data, table = fit.data, fit.return_levels(periods, warming, level)
    is_year = event is not None and not isinstance(event, boc.Attribution)
    attribution: Any = fit.attribute(cast(int, event)) if is_year else event
    findings = Findings(
        _levels(fit, max(periods), warming, level),
        {
            "level": level,
            "name": data.name,
            "units": data.units,
            "minima": data.minima,
            "form": fit.climate.form,
            "n_models": len(data.models),
            "n_years": fit.record.sizes["year"],
            "now": {"year": data.now, "warming": data.warming_in(data.now)},
            "return_levels": records(table),
        },
        table.rename(lambda x: round(x, 2), level="warming"),
        saved={"extremes.nc": fit},
        tables={
            "return_levels.csv": lambda: table,
            "parameters.csv": lambda: fit.summary(level).rename_axis("quantity"),
        },
        figures={
            "return_levels.png": (
                "Return levels then and now. The points are the record, moved to each warming.",
                lambda: boc.plots.plot_return_levels(fit, event=attribution, level=level),
            ),
            "record.png": (
                "The record, and the levels that a year passes once in 2 and in 100 years.",
                lambda: boc.plots.plot_extremes_record(fit, level=level),
            ),
            "quantiles.png": (
                "The predictive check. If the model fits, most points lie in the band.",
                lambda: boc.plots.plot_extremes_check(fit, level=level),
            ),
        },
        sources=[x.attrs for x in data.inputs().values()],
        seed=fit.seed,
        papers=[_PAPER],
        limits=[*([SHARED_ERRORS] if data.models else []), *_LIMITS],
    )
    if attribution is not None:
        _add_event(findings, attribution, level)
    if pathways:
        _add_scenarios(findings, fit, periods, pathways, years, level)
    findings.sentences.append(repr(data))
    findings.add_diagnostics(fit.diagnostics)
    return findings
