"""Sampler options and seeds."""

import dataclasses
import os
import secrets
from collections.abc import Mapping
from numbers import Integral
from typing import Any, TypedDict

import numpy as np

from bayes_oc.errors import InputError, unknown


def resolve_seed(seed: int | None) -> int:
    """`seed`, or a fresh one that can be recorded."""
    if seed is None:
        return secrets.randbits(31)
    if not isinstance(seed, Integral) or not 0 <= seed < 2**63:
        raise InputError(f"A seed is a whole number from 0 to 2**63 - 1; got {seed!r}.")
    return int(seed)


def stream(seed: int, purpose: str) -> np.random.Generator:
    """Random numbers for one purpose, independent of those for any other."""
    return np.random.default_rng([seed, *purpose.encode()])


def derive_seed(seed: int, purpose: str) -> int:
    return int(stream(seed, purpose).integers(2**31))


def available_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class SamplerKeywords(TypedDict, total=False):
    """The `SamplerOptions` that `fit` and the studies take as keywords."""

    draws: int
    tune: int
    chains: int
    cores: int | None
    target_accept: float
    sampler: str
    progressbar: bool
    thin: int
    retries: int


@dataclasses.dataclass(frozen=True)
class SamplerOptions:
    """How a model is sampled. `fit` takes these as keywords, and each model has its own defaults.

    Args:
        seed: Fixes every random number.
        draws: The draws that each chain keeps.
        tune: The steps of warm-up in each chain.
        chains: The number of chains.
        cores: How many chains run at once; by default as many as the machine allows.
        target_accept: The acceptance rate that NUTS aims at. Higher means smaller steps.
        sampler: "nutpie" or "pymc".
        progressbar: Show progress.
        thin: Keep one draw in this many.
        retries: How often a fit that has not converged may start again. With none, chains do not
            run on either.
    """

    seed: int
    draws: int = 2000
    tune: int = 1000
    chains: int = 4
    cores: int | None = None
    target_accept: float = 0.9
    sampler: str = "nutpie"
    progressbar: bool = True
    thin: int = 1
    retries: int = 2

    @classmethod
    def checked(
        cls, seed: int | None, given: Mapping[str, Any], defaults: Mapping[str, Any]
    ) -> "SamplerOptions":
        """Lay the user's options over a model's defaults, and refuse any that make no sense.

        Args:
            seed: None chooses a new one.
            given: The user's options. Setting `draws` makes `retries` 0, unless that is set too.
            defaults: The model's options.

        Returns:
            The options to sample with.
        """
        names = [field.name for field in dataclasses.fields(cls)]
        for name in given:
            if name not in names:
                raise unknown("sampler option", name, names)
        if "draws" in given:
            given = {"retries": 0, **given}
        options = cls(resolve_seed(seed), **{**defaults, **given})
        for name, least in {
            "draws": 10,
            "tune": 10,
            "chains": 1,
            "cores": 1,
            "thin": 1,
            "retries": 0,
        }.items():
            number = getattr(options, name)
            if number is None and name == "cores":
                continue
            if not isinstance(number, Integral) or int(number) < least:
                raise InputError(f"{name} must be a whole number, at least {least}: {number!r}.")
        if not 0 < options.target_accept < 1:
            raise InputError(f"target_accept must be between 0 and 1: {options.target_accept}.")
        if options.sampler not in ("nutpie", "pymc"):
            raise unknown("sampler", options.sampler, ("nutpie", "pymc"))
        return options
