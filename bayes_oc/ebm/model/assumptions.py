"""What the energy balance models take for granted, and what a colleague might have chosen."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from bayes_oc.core.priors import Prior
from bayes_oc.core.warming import CELSIUS
from bayes_oc.ebm import other_fits, physics, record
from bayes_oc.ebm.structure import Structure
from bayes_oc.forcing import temperatures
from bayes_oc.forcing.records import igcc_heat
from bayes_oc.forcing.scenarios import SSPS
from bayes_oc.inference.assumptions import Assumption, in_words, related_models, rescaled, switched
from bayes_oc.inference.fit import Quantities, unstacked
from bayes_oc.labelled.names import key

_SLOW_SIZES = (0.1, 0.82)
"""In W m-2: the least of the candidates in `slow_size`, and 1.6 times what CMIP6 gives."""
_AIR_RATIOS = {"air warms as the record does": 1.0, "air warms 5% more": 1.05}
_HEAT_YEARS = (1971, 2020)
_FEWEST_YEARS, _LATE_YEARS = 10, 20


def _kappa(fitted: float, others: tuple[float, ...]) -> Assumption:
    return Assumption(
        "Reality's distance from the models",
        f"kappa {fitted:g}",
        "At kappa 1 the real world is as typical as any model, but models share their errors.",
        {f"kappa {x:g}": {"kappa": x} for x in others if x != fitted},
    )


def _slow_error(prior: Prior) -> Assumption:
    fitted = in_words(prior)
    if prior.distribution == "LogNormal":
        fitted = f"sd {np.exp(prior.parameters.get('mu', 0)):.2f} W m-2"
    return Assumption(
        "Unforeseen forcing by 2100",
        fitted,
        "The slow error starts in 2014, so the record cannot tell its size. It was chosen on "
        "held-out models, of which there are few families.",
        {f"sd {x:g} W m-2": {"sigma_slow": physics.slow_prior(x)} for x in _SLOW_SIZES},
        ("sigma_slow",),
    )


def _air_ratio(prior: Prior) -> Assumption:
    others = {words: record.ratio_prior(x) for words, x in _AIR_RATIOS.items()}
    return Assumption(
        "Air against sea surface",
        "alike to within 10%" if prior == physics.AIR_RATIO else record.ratio_in_words(prior),
        "Records blend the sea's surface with air over land. Models warm more in the air, and "
        "observations of marine air do not settle it.",
        {words: {"air_ratio": x} for words, x in others.items() if x != prior},
        ("air_ratio",),
    )


def _tcr_ratio() -> Assumption:
    return Assumption(
        "Definition of TCR",
        "as a 1pctCO2 run measures it",
        "The three boxes alone give a higher TCR. This bears on no projection of warming, except "
        "through evidence on TCR.",
        {"that of the three boxes": {"tcr_ratio": record.ratio_prior(1.0)}},
        ("tcr_ratio",),
    )


def _aerosols(model: Any) -> Assumption:
    name, why = "Aerosol forcing", "Its size is the least certain of the historical forcings."
    if model.real.aerosols is not None:
        prior = model.priors["aerosol_scale"]
        others: dict[str, Any] = {"fixed": {"aerosol_scale": Prior("Normal", mu=1, sigma=1e-4)}}
        others |= rescaled("aerosol_scale", prior, {"twice as uncertain": 2})
        return Assumption(name, "free", why, others, ("aerosol_scale",))
    ensemble = model.ensemble_fit.ensemble
    if "aerosols" in ensemble or key(ensemble.attrs.get("scenario", "")) in SSPS:
        return Assumption(name, "fixed", why, {"free to vary": {"aerosols": True}})
    return Assumption(name, "fixed", "To free it, give this scenario's as aerosols=.", {})


def _is_measured(observations: xr.Dataset) -> bool:
    """Whether the record is of the Earth: it is on a baseline, as every one that was read is."""
    attrs = observations.attrs
    return "baseline" in attrs and attrs.get("name") != "synthetic observations"


def _heat(model: Any) -> Assumption:
    name, years = "Ocean heat as evidence", model.observations["year"].values
    why = "The Earth's heat uptake is a second record, with larger and more lasting errors."
    if model.real.heat is not None:
        return Assumption(name, "used", why, {"not used": {"heat": None}})
    if _is_measured(model.observations) and np.isin(range(*_HEAT_YEARS), years).sum() > 1:
        return Assumption(name, "not used", why, {"used": lambda: {"heat": igcc_heat()}})
    return Assumption(name, "not used", "To try it, give this world's as heat=.", {})


def _other_record(name: str, like: xr.Dataset, last_year: int) -> dict[str, xr.Dataset]:
    return {
        "observations": temperatures.global_temperature(name, like.attrs["baseline"], last_year)
    }


def _data_set(observations: xr.Dataset) -> Assumption:
    name, own = "Observed data set", str(observations.attrs.get("name", "the given record"))
    if not _is_measured(observations):
        return Assumption(name, own, "To try another, give it as observations=.", {})
    last = min(int(observations["year"][-1]), temperatures.LAST_WHOLE_YEAR)
    until = "" if last == observations["year"][-1] else f" to {last}"
    return Assumption(
        name,
        own,
        "The records differ in their early sea temperatures, and in how they fill the poles.",
        {
            other + until: partial(_other_record, other, observations, last)
            for other in temperatures.RECORDS
            if key(other) != key(own)
        },
    )


def _last_year(model: Any) -> Assumption:
    observations, heat = model.observations, model.real.heat
    years = observations["temperature"].dropna("year")["year"].values

    def until(last: int) -> dict[str, xr.Dataset | None]:
        is_left = heat is not None and (heat["year"] <= last).sum() > 1
        return {
            "observations": observations.sel(year=slice(last)),
            "heat": heat.sel(year=slice(last)) if is_left else None,
        }

    return Assumption(
        "Last year of the record",
        str(years[-1]),
        "A few warm or cool years at the end are partly read as a lasting change.",
        {str(x): until(x) for x in years[_FEWEST_YEARS:-1][::-1][:2]},
    )


def _evidence(evidence: Mapping[str, Prior]) -> Assumption:
    return Assumption(
        "Other evidence on sensitivity",
        " and ".join(name.upper() for name in evidence),
        "It may count the historical record a second time.",
        {"not used": {"evidence": None}},
    )


def _of_the_ensemble(model: Any) -> list[Assumption]:
    """Those that need another fit of the ensemble: with its summary, or else as not tried."""
    fit = model.ensemble_fit
    kept = other_fits.kept_in(fit.groups)
    advice = "It needs another fit of the ensemble: use ensemble_fit.with_alternatives()."
    return kept + [
        Assumption(x.name, x.fitted, advice, {}, x.priors)
        for x in needing_a_fit(fit.ensemble, fit.priors, fit.structure)
        if x.name not in [one.name for one in kept]
    ]


def needing_a_fit(
    ensemble: xr.Dataset, priors: Mapping[str, Prior], structure: Structure
) -> list[Assumption]:
    """The ensemble's assumptions that a study of the real world includes."""
    spreads = other_fits.held_spreads(priors["covariance"], structure.parameters)
    if spreads is None:
        wide = Prior("InverseWishart", nu=len(structure.parameters), scale=0.05)
        spreads = Assumption(
            other_fits.HELD_SPREADS,
            in_words(priors["covariance"]),
            "With few models, the covariance prior decides in how many ways they can differ.",
            {"a wide inverse Wishart": {"covariance": wide}},
            ("covariance",),
        )
    return [x for x in (spreads, other_fits.hot_models(ensemble)) if x is not None]


def with_late_warming(projection: Any) -> Quantities:
    """The projection's quantities, after the mean warming of its last 20 years."""
    first, last = projection.years
    first = max(first, last - _LATE_YEARS + 1)
    late = unstacked(projection.warming((first, last)).values, projection.posterior, units=CELSIUS)
    quantities: Quantities = projection.quantities()
    return {f"warming in {first}-{last}": late} | quantities


def of_real_world(model: Any) -> list[Assumption]:
    """The assumptions of a `RealWorldEBM`."""
    priors, kappas = model.priors, (1.5, 2.0) if model.kappa == 1 else (1.0, 2.0)
    found = [_kappa(model.kappa, kappas), _last_year(model), _data_set(model.observations)]
    if model.structure is Structure.EXTENDED:
        found += [_slow_error(priors["sigma_slow"]), _air_ratio(priors["air_ratio"])]
    found += [*_of_the_ensemble(model), _tcr_ratio()]
    if model.real.evidence:
        found.append(_evidence(model.real.evidence))
    return [*found, _aerosols(model), _heat(model)]


def of_hierarchy(model: Any) -> list[Assumption]:
    """The assumptions of a `HierarchicalEBM`. All but kappa need a fit of the ensemble."""
    named, priors = model.named_priors, model.priors
    covariances = {"vague spreads": named["lkj"], "a wide inverse Wishart": named["wide"]}
    if held := other_fits.held_spreads(priors["covariance"], model.structure.parameters):
        covariances |= held.alternatives
    found = [
        Assumption(
            "The typical model, before any run",
            in_words(priors["mu"]),
            "The priors are centred on earlier fits to climate models.",
            {"nearly flat": named["flat"]},
            ("mu", "sigma_nu"),
        ),
        Assumption(
            other_fits.HELD_SPREADS,
            held.fitted if held else in_words(priors["covariance"]),
            "With few models, the covariance prior decides in how many ways they can differ.",
            covariances,
            ("covariance",),
        ),
    ]
    if model.observations is not None:
        found.append(_kappa(model.kappa, (1.2, 1.5, 2.0)))
    if model.structure is Structure.EXTENDED:
        found.append(_slow_error(priors["sigma_slow"]))
        shared = rescaled("shared_factor", priors["shared_factor"], {"a quarter as wide": 0.25})
        found.append(
            Assumption(
                "Error of the forcing that all models share",
                in_words(priors["shared_factor"]),
                "Its part that grows with the forcing is hard to tell from sensitivity, and its "
                "memory is hard to learn.",
                shared | {"a long memory": {"shared_memory": Prior("Beta", alpha=18, beta=2)}},
                ("shared_factor", "shared_memory"),
            )
        )
    if "family_correlation" in priors:
        found.append(related_models(priors["family_correlation"]))
    return found + [x for x in [other_fits.hot_models(model.ensemble)] if x is not None]


def of_abrupt(model: Any) -> list[Assumption]:
    """The assumptions of an `AbruptEBM`."""
    prior = model.priors["log_phi"]
    return [
        Assumption(
            "The parameters, before the run",
            in_words(prior),
            "A run of 150 years says little of the deep ocean, so the prior still counts for ECS.",
            rescaled("log_phi", prior, {"half as wide": 0.5, "twice as wide": 2}),
            ("log_phi",),
        ),
        switched(
            "Order of the ocean's layers",
            "Without the order there is a second mode, in which the layers swap roles.",
            "ordered",
            model.ordered,
            {True: "the deep one holds more heat", False: "either may hold more heat"},
        ),
    ]
