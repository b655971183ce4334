"""From a command's arguments to data: a name is a data set, and anything else a path."""

from pathlib import Path
from typing import Any

import bayes_oc as boc
from bayes_oc.cli import flags as options
from bayes_oc.errors import InputError, listed, notify
from bayes_oc.labelled.names import MODEL_COLUMNS

_FLAGS = {"level": "limits_level", "roles": "role", "area": "obs_area", "measure": "obs_measure"}
"""The options whose keyword of `read_observations` has another name."""


def existing(path: str | Path, known: Any) -> Path:
    if not Path(path).exists():
        raise InputError(f"{path} is neither a file nor a named data set ({listed(known)}).")
    return Path(path)


def ensemble(
    name: str | None,
    scenario: str | None,
    models: str | None,
    forcing: Path | None,
    drift: bool = False,
    **own: Any,
) -> Any:
    from bayes_oc.io.ensembles import MissingForcingError, choose

    name, wanted = (
        name or ("cmip6" if (scenario or "").lower().startswith("ssp") else "cmip5"),
        options.names(models),
    )
    if name.lower() in ("cmip5", "cmip6", "synthetic"):
        options.refuse("to a named ensemble", forcing=forcing, drift=drift, **own)
        if name.lower() != "synthetic":
            return getattr(boc.datasets, name.lower())(
                models=wanted, **options.given(scenario=scenario)
            )
        options.refuse("to the synthetic ensemble", scenario=scenario)
        data = boc.datasets.synthetic_ensemble()
        return data.sel(model=choose(data["model"].values, None if wanted == "all" else wanted))
    path = existing(name, ("cmip5", "cmip6", "synthetic"))
    arguments: dict[str, Any] = {
        "models": None if wanted == "all" else wanted,
        "drift": drift,
        **own,
    }
    try:
        return boc.read_ensemble(path, scenario, forcing=forcing, **arguments)
    except MissingForcingError as missing:
        try:
            standard = boc.datasets.forcing(scenario or "")
        except InputError:
            raise missing from None
    notify(f"{path} has no forcing of its own, so the standard forcing of {scenario} is used.")
    return boc.read_ensemble(path, scenario, forcing=standard, **arguments)


def observations(
    name: str,
    baseline: str | None,
    last_year: int | None,
    sd: float | None,
    anchor: str | None = None,
    **reading: Any,
) -> Any:
    chosen = options.given(baseline=options.period(baseline, "--baseline"), last_year=last_year)
    if anchor is not None:
        from bayes_oc.labelled.account import unaccounted

        with unaccounted():
            reading["anchor"] = observations(anchor, None, None, 0.0)
    known = ("hadcrut4", "hadcrut5", "igcc", "synthetic")
    if name.lower() not in known:
        return boc.read_observations(existing(name, known), sd=sd, **chosen, **reading)
    options.refuse("to named observations", **{_FLAGS.get(x, x): y for x, y in reading.items()})
    if name.lower() == "synthetic":
        options.refuse("to the synthetic observations", **chosen)
    data = getattr(boc.datasets, name.lower().replace("synthetic", "synthetic_observations"))(
        **chosen
    )
    return data if sd is None else data.assign(sd=data["sd"] * 0 + sd)


def real_world(assumed: options.EnergyBalanceOptions) -> dict[str, Any]:
    """The arguments `heat` and `aerosols`, as far as they were asked for."""
    chosen: dict[str, Any] = {"aerosols": True} if assumed.free_aerosols else {}
    if assumed.heat is not None and assumed.heat.lower() == "igcc":
        chosen["heat"] = boc.datasets.igcc_heat()
    elif assumed.heat is not None:
        chosen["heat"] = boc.read_heat(existing(assumed.heat, ("igcc",)))
    return chosen


def families(path: Path | None) -> dict[str, str] | None:
    if path is None:
        return None
    from bayes_oc.io.tables.reader import load_table

    table = load_table(path)
    column = table.require(*MODEL_COLUMNS)
    table.check_distinct(table.labels(column), column)
    return dict(zip(table.labels(column), table.labels(table.require("family")), strict=True))


def default_observations(runs: Any) -> str:
    return {"CMIP5": "hadcrut4", "synthetic": "synthetic"}.get(runs.attrs.get("name"), "hadcrut5")
