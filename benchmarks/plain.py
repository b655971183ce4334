"""Each model's fit against its script's model under `pm.sample`, in a process's processor seconds.

Both use nutpie, with the library's numbers of draws. `pm.sample` is stopped once it has taken
twice as long as the library. A cold process has no compiled code on disk. MODELS picks some.
"""

import os
import runpy
import sys
import threading
import time
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import bayes_oc as boc
from benchmarks._measure import caches_in, print_table, run_python

SCRIPTS = {
    "HEC": "bowman2018",
    "ClimLoco": "portmann2025",
    "ErrorModel": "strobach2017",
    "AmplitudeModel": "sundberg2012",
    "KrigingModel": "ribes2021",
    "HierarchicalEBM": "sansom2021",
}
PATIENCE = 2


def inputs(name: str) -> tuple[Any, Any]:
    """What the library's class takes, and what the script's `build` takes."""
    if name == "ErrorModel":
        forecast, observed = boc.datasets.synthetic_forecast(240, (1, 1))
        calibration = boc.calibrate(forecast, observed, (1981, 2000), climatology=None)
        return calibration, calibration.learned["errors"].values.ravel()
    data = {
        "HEC": boc.datasets.snow_albedo,
        "ClimLoco": boc.datasets.portmann2025,
        "AmplitudeModel": lambda: boc.datasets.last_millennium(detrend_controls=True),
        "KrigingModel": boc.datasets.france,
        "HierarchicalEBM": lambda: boc.datasets.cmip5("rcp45"),
    }[name]()
    return data, data


def fit(name: str, plain: bool) -> None:
    ours, theirs = inputs(name)
    kind = getattr(boc, name)
    if not plain:
        kind(ours).fit(1, progressbar=False)
        return
    import pymc as pm

    options = boc.SamplerOptions.checked(1, {}, kind.sampler_defaults)
    build = runpy.run_path(str(Path(__file__).parents[1] / "models" / f"{SCRIPTS[name]}.py"))[
        "build"
    ]
    pm.sample(
        options.draws,
        tune=options.tune,
        chains=options.chains,
        model=build(theirs),
        nuts_sampler="nutpie",
        random_seed=1,
        progressbar=False,
    )


def cold_and_warm(name: str, limits: list[float]) -> list[float]:
    """Without limits, the library's fit."""
    with TemporaryDirectory() as scratch:
        runs = (run_python("-m", __name__, name, x, **caches_in(scratch)) for x in limits or (0, 0))
        return [run.processor_seconds for run in runs]


def stop_at(seconds: float) -> None:
    while time.process_time() < seconds:
        time.sleep(0.1)
    os._exit(0)


def main() -> None:
    rows = []
    for name in os.environ.get("MODELS", " ".join(SCRIPTS)).split():
        ours = cold_and_warm(name, [])
        # The cold run may go on for longer, so that it leaves its compiled code behind.
        limits = [max(60, PATIENCE * ours[0]), PATIENCE * ours[1]]
        cells: list[Any] = [name]
        for own, plain, limit in zip(ours, cold_and_warm(name, limits), limits, strict=True):
            cells += [own, plain if plain < limit else f"over {limit:.0f}"]
        rows.append(cells)
    print_table(("Model", "Cold", "Cold, `pm.sample`", "Warm", "Warm, `pm.sample`"), rows)


if __name__ == "__main__":
    limit = float(sys.argv[2])
    if limit:
        threading.Thread(target=stop_at, args=[limit], daemon=True).start()
    fit(sys.argv[1], plain=bool(limit))
