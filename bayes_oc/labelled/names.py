"""Matching the names that people give to columns, rows and units."""

import re
from collections.abc import Iterable
from typing import Any

from bayes_oc.errors import InputError, listed, unknown

_UNITS = re.compile(r"\s*[(\[]([^()\[\]]*)[)\]]\s*$")
_STATISTIC = (
    r"(mean|average|avg|median|std|stdev|stddev|sd|standard(dev|deviation|error)|\d(sd|std)|[pq](0?5|10|17|25|50|75|83|90|95)|percentile\d*|\d?(sigma|σ)|spread"  # noqa: RUF001
    r"|variance|min|max|minimum|maximum|range|total|sum|count|mmm|mme|mem|\d+%|\d+th(percentile|pct)"
    r"|iqr|quartile|stderr(or)?|rmse|(lower|upper)(bound|limit|quartile)"
    r"|mittelwert|mittel|durchschnitt|summe|gesamt|moyenne|media|promedio|gemiddelde)"
)
_GROUP = (
    r"(multi|inter|model|models|ensemble|ens|all|of|the|grand|overall|sub|weighted|cmip\d?|mme|mm"
    r"|over|across|arithmetic|geometric|(un)?constrained|unweighted|assessed|likely|ipcc|ar[456]"
    r"|\d+(models|gcms|runs|members)|of\d+|n\d+)"
)
_SUMMARY = re.compile(
    rf"{_GROUP}*{_STATISTIC}+{_GROUP}*|multimodel(ensemble)?|ensemble|allmodels|cmip\dmodels"
)
_STATISTIC_AS_WORD = re.compile(
    r"\b(mean|average|median|percentile|spread|bias|weight|correlation|estimate|assessed)\b"
)
_OBSERVATION = re.compile(
    r"\b(obs\d?|observed|observations?|observational|real ?world|reanalys[ie]s"
    r"|era ?(5|20c|40|i|interim)|had ?crut ?\d?|had ?i?sst ?\d?|gistemp ?v?\d?|berkeley"
    r"|noaa ?global ?temp ?v?\d?|dcent|truth|measured|satellite|ersst ?v?\d?|merra ?2?"
    r"|jra ?(25|55|3q)|ceres|gpcp|20 ?cr ?v?\d?|cowtan|ncep ncar|ncep ?[12])\b"
)
# A variant label may stand anywhere in a name. Shorter labels count only at its end.
_MEMBER = re.compile(
    r"[\W_]*(r\d+i\d+p\d+(?:f\d+)?)[)\]]?(?![^\W_])"
    r"|[\W_]+((?i:run|member|mem|ens|reali[sz]ation)[\s_]?\d+|r\d+)[)\]]?$"
    r"|[\W_]+(R\d+I\d+P\d+(?:F\d+)?)\)?$"
)
MEMBER_COLUMNS = (
    "run",
    "member",
    "variant",
    "variant_label",
    "member_id",
    "realization",
    "ensemble_member",
    "ripf",
)
_SAME_UNITS = {
    "K": ("k", "kelvin", "degk", "degreesk", "degreek"),
    "°C": ("c", "degc", "celsius", "degreesc", "degreec", "degreecelsius", "degreescelsius"),
    "W m-2": ("wm2",),
}
STATION_COLUMNS = ("station", "site", "location", "region", "station_id", "site_id", "wmo_id")
EXPERIMENT_COLUMNS = ("experiment", "experiment_id", "scenario")
MODEL_COLUMNS = (
    "model",
    "models",
    "model name",
    "source_id",
    "climate_model",
    "gcm",
    "esm",
    "model_id",
    "dataset",
    "name",
)
RUN_LABELS = {
    "model": MODEL_COLUMNS,
    "member": MEMBER_COLUMNS,
    "scenario": EXPERIMENT_COLUMNS,
    "family": ("family",),
}
"""What each label of a climate model's run may be called."""


def key(name: object) -> str:
    """A name without its case, spaces, underscores, dots and hyphens."""
    return re.sub(r"[\s_.\-]+", "", str(name)).casefold()


def split_units(header: object) -> tuple[str, str]:
    """ "ECS (K)" as ("ECS", "K")."""
    found = _UNITS.search(str(header))
    return (str(header)[: found.start()], found[1].strip()) if found else (str(header), "")


def standard_units(units: object) -> str:
    """One spelling for the units of temperature and flux; others only lose their spaces."""
    bare = re.sub(r"[\W_]+", "", str(units).replace("²", "2").replace("⁻", "").replace("º", ""))
    known = (name for name, spellings in _SAME_UNITS.items() if bare.casefold() in spellings)
    return next(known, str(units).replace(" ", ""))


def _words(label: object) -> str:
    return re.sub(r"[^\w%]+|_", "", split_units(label)[0]).casefold()


def is_summary(label: object) -> bool:
    """Whether a row's label names a statistic of the other rows, such as "Multi-model mean"."""
    return _SUMMARY.fullmatch(_words(label)) is not None


def mentions_statistic(label: object) -> bool:
    """True of "High-ECS mean", but also of "CESM2 mean", which is a model."""
    return _STATISTIC_AS_WORD.search(re.sub(r"[\W_]+", " ", str(label)).casefold()) is not None


def split_member(name: str) -> tuple[str, str]:
    """ "CESM2_r1i1p1f1" as ("CESM2", "r1i1p1f1")."""
    found = _MEMBER.search(name)
    if found is None:
        return name, ""
    model = (name[: found.start()] + name[found.end() :]).lstrip(" _.-")
    return model, next(filter(None, found.groups()))


def is_observation(label: object) -> bool:
    return _OBSERVATION.search(re.sub(r"[\W_]+", " ", str(label)).casefold()) is not None


def match_column(columns: Iterable[Any], *wanted: str) -> Any:
    """The column called by the first of `wanted` that is present, or None.

    An exact name wins; then case and spaces are ignored, and then units in brackets.
    """
    columns = list(columns)
    for name in wanted:
        for spelling in (str, key, lambda column: key(split_units(column)[0])):
            target = name if spelling is str else key(name)
            found = [c for c in columns if spelling(str(c).removesuffix(" #1")) == target]
            if len(found) > 1 or (found and str(found[0]).endswith(" #1")):
                twins = [c for c in columns if key(c).startswith(key(name) + "#")] or found
                raise InputError(f"The name {name!r} fits several columns: {listed(twins)}.")
            if found:
                return found[0]
        if name in columns:
            return name
    return None


def require_column(columns: Iterable[Any], *wanted: str) -> Any:
    columns = list(columns)
    found = match_column(columns, *wanted)
    if found is None:
        raise unknown("column", wanted[0], columns)
    return found
