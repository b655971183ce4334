"""What kriging takes for granted, and what a colleague might have chosen instead."""

from collections.abc import Mapping

import xarray as xr

from bayes_oc.core.priors import Prior
from bayes_oc.inference.assumptions import Assumption, in_words, related_models, rescaled
from bayes_oc.kriging.data.kriging_data import FEWEST_MODELS, KrigingData, last_observed
from bayes_oc.kriging.data.runs import WORLD

_LATE_YEARS, _WARMEST_SHARE = 20, 4


def _of_the_noise(priors: Mapping[str, Prior], is_regional: bool) -> list[Assumption]:
    vague: dict[str, Prior] = {}
    sizes = ("sd_fast", "sd_slow", *["region_sd"] * is_regional)
    for name in sizes:
        vague |= rescaled(name, priors[name], {"vague": 3}).get("vague", {})
    memories = ("memory_fast", "memory_slow", *["region_memory"] * is_regional)
    short = Prior("Beta", alpha=10, beta=10)
    long = {"memory_slow": Prior("Beta", alpha=60, beta=2)}
    if is_regional:
        long["region_memory"] = Prior("Beta", alpha=12, beta=8)
    return [
        Assumption(
            "Size of natural variability",
            "near the models'",
            "The real world may vary more or less than the models, whose runs centre these priors.",
            {"priors three times as wide": vague} if vague else {},
            sizes,
        ),
        Assumption(
            "Memory of natural variability",
            f"that of its slow part is {in_words(priors['memory_slow'])}",
            "One record hardly tells slow variability from forced warming.",
            {"a few years": {"memory_slow": short}, "decades": long},
            memories,
        ),
    ]


def _until(data: xr.Dataset, last: int) -> dict[str, KrigingData]:
    observed = data["observed"].where(data["year"] <= last)
    return {"data": KrigingData.from_dataset(data.assign(observed=observed))}


def _warmest_models(data: xr.Dataset) -> list[Assumption]:
    count = data.sizes["model"] // _WARMEST_SHARE
    if data.sizes["model"] - count < FEWEST_MODELS:
        return []
    runs = data["temperature"].sel(region=WORLD)
    last = last_observed(data)
    late, present = runs.tail(year=_LATE_YEARS), runs.sel(year=slice(last - _LATE_YEARS + 1, last))
    warming = (late.mean("year") - present.mean("year")).to_series()
    cooler = KrigingData.from_dataset(data.drop_sel(model=list(warming.nlargest(count).index)))
    return [
        Assumption(
            "Hot models",
            f"all {data.sizes['model']} models",
            "Many studies leave out the models that warm most, as too sensitive.",
            {f"the {count} that warm most left out": {"data": cooler}},
        )
    ]


def of_kriging(data: KrigingData, priors: Mapping[str, Prior], region: str) -> list[Assumption]:
    """The assumptions of a `KrigingModel` with these data and priors."""
    dataset = data._dataset
    last = last_observed(dataset)
    return [
        Assumption(
            "Spread between models",
            in_words(priors["spread"]),
            "With few families, the prior of how much models differ still counts.",
            {"thought to be twice as large": {"spread": Prior("LogNormal", mu=0.7, sigma=0.3)}}
            | rescaled("spread", priors["spread"], {"prior twice as wide": 2}),
            ("spread",),
        ),
        related_models(priors["family_correlation"]),
        *_of_the_noise(priors, region != WORLD),
        Assumption(
            "Last year of the record",
            str(last),
            "A few warm or cool years at the end are partly read as forced warming.",
            {str(year): _until(dataset, year) for year in (last - 2, last - 5)},
        ),
        *_warmest_models(dataset),
    ]
