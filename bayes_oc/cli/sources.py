"""From a command's arguments to data: a name is a data set, and anything else a path."""

from pathlib import Path
from typing import Any

import bayes_oc as boc
from bayes_oc.cli import flags as options
from bayes_oc.errors import InputError, listed, notify, report_reading
from bayes_oc.labelled.names import MODEL_COLUMNS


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
    name: str, baseline: str | None, last_year: int | None, sd: float | None, **reading: Any
) -> Any:
    chosen = options.given(baseline=options.period(baseline, "--baseline"), last_year=last_year)
    known = ("hadcrut4", "hadcrut5", "igcc", "synthetic")
    if name.lower() not in known:
        return boc.read_observations(existing(name, known), sd=sd, **chosen, **reading)
    options.refuse("to named observations", **reading)
    if name.lower() == "synthetic":
        options.refuse("to the synthetic observations", **chosen)
    data = getattr(boc.datasets, name.lower().replace("synthetic", "synthetic_observations"))(
        **chosen
    )
    return data if sd is None else data.assign(sd=data["sd"] * 0 + sd)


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


CONSTRAINTS = ("snow_albedo", "snow_albedo_moments", "cox2018", "cropper2023", "portmann2025")


def constraint(
    table: str,
    x: list[str] | None,
    y: str | None,
    obs: list[float] | None,
    obs_sd: list[float] | None,
    reading: dict[str, Any],
    **columns: Any,
) -> Any:
    if table in CONSTRAINTS and not Path(table).is_file():
        options.refuse("to a named data set", y=y, obs=obs, obs_sd=obs_sd, **reading, **columns)
        return getattr(boc.datasets, table)().select(predictors=x or None)
    from bayes_oc.io.tables.reader import load_table

    path = existing(table, CONSTRAINTS)
    if not (x and y and obs and obs_sd):
        raise InputError("A table needs --x, --y, --obs and --obs-sd (0 for an exact observation).")
    if len(x) == 1 and len(obs) == len(obs_sd) > 1:
        notify(
            f"The {len(obs)} values of --obs are combined as independent observations of {x[0]}."
        )
        x = x * len(obs)
    if not len(x) == len(obs) == len(obs_sd):
        raise InputError(
            f"Give one --obs and one --obs-sd per --x; got {len(x)} --x, "
            f"{len(obs)} --obs and {len(obs_sd)} --obs-sd."
        )
    read = load_table(path, **reading).where(columns.get("where"))
    for column in (*x, y):
        read.numbers(read.require(column))
    distinct = list(dict.fromkeys(x))
    values, sds = (
        [[v for v, name in zip(given, x, strict=True) if name == one] for one in distinct]
        for given in (obs, obs_sd)
    )
    try:
        data = boc.ConstraintData.from_table(
            read.frame,
            distinct,
            y,
            values,
            sds,
            model=columns.get("model_column"),
            family=columns.get("family"),
            observed_units=columns.get("obs_units"),
        )
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    if columns.get("obs_units") and not all(data.to_dataset()["predictor_units"].values):
        notify("--obs-units has no effect on a predictor whose column states no units.")
    words = f"{listed(data.predictors)} as X and {data.target} as Y, of {listed(data.models, 4)}"
    report_reading(path.name, f"{words} ({data.n_models} models)")
    return boc.ConstraintData.from_dataset(data.to_dataset().assign_attrs(source=path.name))
