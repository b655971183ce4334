"""Forced warming in 2015-2024 and its rate, from one run of a model whose family is held out.

The truth is the mean of that model's other runs, or for the natural part of its hist-nat runs.
"""

import argparse
import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from scipy import special

import bayes_oc as boc
from bayes_oc.core.options import derive_seed, stream
from bayes_oc.ebm.kernel.trajectories import response, simulate_discrepancy
from bayes_oc.ebm.results.parts import worlds_of
from bayes_oc.forcing.records import solar_forcing
from bayes_oc.io.downloads import fetch, matching
from bayes_oc.io.runs import read_run
from bayes_oc.kriging.closed_form.problem import Problem
from bayes_oc.kriging.model.importance import ImportanceSampler
from bayes_oc.kriging.model.perfect_model import by_importance
from bayes_oc.labelled.units import DOUBLING_FORCING

BASELINE, NOW, SEED = (1850, 1900), 2024, 1
RECORDS = 3
"""So many runs of each model play the observations in turn."""
YEARS = np.arange(1850, NOW + 1)
FEW_DRAWS = {"chains": 1, "draws": 200, "retries": 0, "progressbar": False, "cores": 1}


def further_runs(model: str, experiment: str) -> dict[str, xr.DataArray]:
    names = matching(f"fredriksen-members/{model}_{experiment}_*")
    return {x.split("_")[-2]: read_run(fetch(x))["temperature"] for x in names}


def stacked(runs: list[xr.DataArray]) -> xr.DataArray:
    together = xr.concat([x.reindex(year=YEARS).reset_coords(drop=True) for x in runs], "member")
    return boc.series.anomaly(together, BASELINE)


def members_of(ensemble: xr.Dataset, model: str) -> xr.DataArray:
    """The model's runs (member, year) to 2024, of which the last is the one in the ensemble."""
    past, future = further_runs(model, "historical"), further_runs(model, "ssp245")
    joined = [
        xr.concat([past[x].sel(year=slice(2014)), future[x].sel(year=slice(2015, None))], "year")
        for x in past
        if x in future
    ]
    whole = [x for x in joined if x["year"][-1] >= NOW]
    return stacked([*whole, ensemble["temperature"].sel(model=model)])


def fit_without(family: str, others: xr.Dataset, folder: Path) -> boc.EnsembleFit:
    path = folder / f"{family}.nc"
    if not path.exists():
        model = boc.HierarchicalEBM(others, structure="extended")
        model.fit(derive_seed(SEED, family), draws=300, tune=100, chains=2, retries=0).save(path)
    return boc.load(path)


def by_energy_balance(projection: boc.Projection) -> dict[str, np.ndarray]:
    """The natural part, and the forced one with more and more of the discrepancy in it."""
    worlds, forcing = worlds_of(projection), projection.ensemble
    log_phi, run, shared = worlds.recorded_log_phi, worlds.run(forcing), worlds.drift(forcing)
    rng = stream(worlds.seed, "trajectories")
    _, whole = simulate_discrepancy(log_phi, run, rng, shared, worlds.seen, forcing.sizes["year"])
    drifts = {
        "inputs alone": 0 * shared,
        "with the shared discrepancy and the slow error": shared,
        "with its own discrepancy too": np.diff(whole, prepend=0),
    }
    found = {f"forced/{name}": response(log_phi, run, nu) for name, nu in drifts.items()}
    sun = solar_forcing().sel(year=forcing["year"]).values / DOUBLING_FORCING
    calm = worlds.run(forcing.assign(aerosol_depth=0 * forcing["aerosol_depth"]))
    for name, doublings in (("volcanoes", run.doublings), ("with the sun", run.doublings - sun)):
        without = response(log_phi, calm, 0 * shared, doublings)
        found[f"natural/{name}"] = found["forced/inputs alone"] - without
    return found


def by_kriging(others: xr.Dataset, record: xr.Dataset, seed: int) -> dict[str, np.ndarray]:
    data = boc.KrigingData(others["temperature"], record)
    sampler, priors = ImportanceSampler(stream(seed, "kriging")), boc.KrigingModel(data).priors
    draws = by_importance(sampler, priors, Problem(data.to_dataset(), "world"))
    groups = {"estimate": draws.expand_dims(region=["world"]), "input_data": data.to_dataset()}
    results = {"KrigingModel": boc.Kriging.from_groups(groups), "kcc": boc.krige(data, "kcc")}
    return {
        f"{part}/{name}": getattr(result, part)().trajectories().values[:1000]
        for name, result in results.items()
        for part in ("forced", "natural")
    }


def predictions(
    ensemble: xr.Dataset, model: str, folder: Path
) -> Iterator[tuple[int, dict[str, np.ndarray]]]:
    """For each record, the draws (draw, year) of every part and method. They are kept on disk."""
    family = ensemble["family"].sel(model=model).item()
    others, members = ensemble.isel(model=ensemble["family"] != family), members_of(ensemble, model)
    fit = None
    for number in range(RECORDS):
        if not (path := folder / f"{model} {number}.npz").exists():
            fit, seed = fit or fit_without(family, others, folder), derive_seed(SEED, path.stem)
            seen = members[number].sel(year=slice(NOW))
            record = xr.Dataset({"temperature": seen, "sd": 0 * seen})
            record.attrs = {"baseline": list(BASELINE), "measure": "air"}
            found = by_energy_balance(fit.constrain(record, seed=seed, **FEW_DRAWS))
            found |= by_kriging(others, record, seed)
            np.savez(path, **{k: x[:, : len(YEARS)].astype("f4") for k, x in found.items()})
        yield number, dict(np.load(path))


def weights(kind: str, first: int, last: int) -> np.ndarray:
    """What takes a series to its mean over the baseline's, or to its trend per decade."""
    inside = (first <= YEARS) & (last >= YEARS)
    if kind == "rate":
        centred = inside * (YEARS - (first + last) / 2)
        return 10 * centred / (centred @ centred)
    baseline = BASELINE[1] >= YEARS
    return inside / inside.sum() - baseline / baseline.sum()


def noise_of_one_run(members: xr.DataArray, kind: str, first: int, last: int) -> float:
    """The variance between a model's runs, over periods of this length that end in 1960-2024."""
    ends = range(1960, NOW + 1)
    each = np.array([weights(kind, end - last + first, end) for end in ends])
    return float((members.values @ each.T).var(0, ddof=1).mean())


def scores(draws: np.ndarray, truth: float, noise: float) -> dict[str, float]:
    """Of the draws, each with a normal error added that has the variance of the truth's noise."""
    below = special.ndtr((truth - draws) / np.sqrt(noise)).mean()
    error, (lower, upper) = draws.mean() - truth, np.quantile(draws, [0.05, 0.95])
    return {
        "coverage": float(0.05 < below < 0.95),
        "z2": error**2 / (draws.var() + noise),
        "bias": error,
        "width": upper - lower,
    }


QUESTIONS = {
    "forced": (("mean", 2015, 2024), ("rate", 2015, 2024)),
    # The hist-nat runs end in 2020. Pinatubo erupted in 1991.
    "natural": (("mean", 2010, 2019), ("mean", 1992, 1993)),
}


def rows_of(ensemble: xr.Dataset, model: str, folder: Path) -> Iterator[dict[str, object]]:
    members, natural = members_of(ensemble, model), further_runs(model, "hist-nat")
    labels = {"model": model, "family": ensemble["family"].sel(model=model).item()}
    for number, found in predictions(ensemble, model, folder):
        truths = {"forced": members.drop_isel(member=number)}
        if natural:
            truths["natural"] = stacked(list(natural.values()))
        for name, draws in found.items():
            part, method = name.split("/")
            for question in QUESTIONS[part] if part in truths else ():
                weight = weights(*question)
                used = np.flatnonzero(weight)
                runs = truths[part].isel(year=used).dropna("member").values @ weight[used]
                if not len(runs):  # CESM2's hist-nat runs end in 2014.
                    continue
                noise = noise_of_one_run(members, *question) / len(runs)
                quantity = "{} {} {}-{}".format(part, *question)
                scored = scores(draws[:, used] @ weight[used], runs.mean(), noise)
                yield labels | {"quantity": quantity, "method": method} | scored


def summary(rows: pd.DataFrame) -> pd.DataFrame:
    """Mean scores. The coverage's standard error takes the families as independent."""
    by = ["quantity", "method"]
    table = rows.groupby(by, sort=False).mean(numeric_only=True)
    departures = rows["coverage"] - rows.groupby(by)["coverage"].transform("mean")
    of_families = departures.groupby([rows[x] for x in (*by, "family")]).sum()
    table["records"] = rows.groupby(by).size()
    table["coverage_se"] = np.sqrt((of_families**2).groupby(by).sum()) / table["records"]
    table["rms_z"] = table.pop("z2") ** 0.5
    return table


def main(folder: Path) -> None:
    folder.mkdir(exist_ok=True)
    ensemble = boc.datasets.cmip6("ssp245", "all")
    models = [x for x in ensemble["model"].values if matching(f"fredriksen-members/{x}_ssp245_*")]
    rows = pd.DataFrame([row for x in models for row in rows_of(ensemble, str(x), folder)])
    print(f"{len(models)} models of {rows['family'].nunique()} families")
    print(summary(rows).round(3).to_string())


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--store", type=Path, default="folds", help="keeps the fits, as FAMILY.nc, and the draws"
    )
    warnings.simplefilter("ignore", boc.DataWarning)
    warnings.simplefilter("ignore", boc.ConvergenceWarning)
    main(parser.parse_args().store)
