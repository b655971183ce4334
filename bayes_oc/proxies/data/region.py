"""One region's data, as the amplitude model reads them."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import helmert

from bayes_oc.proxies.data.proxy_data import ProxyData
from bayes_oc.proxies.data.record import INSTRUMENT, NO_DATA


def _contrasts(values: NDArray[Any]) -> NDArray[Any]:
    """n - 1 orthonormal differences along the last axis: white noise without its unknown mean."""
    return np.asarray(values @ helmert(values.shape[-1]).T)


class Region:
    """Each simulation's mean run, the noise that replicates and controls show, and the record."""

    def __init__(self, data: ProxyData) -> None:
        dataset = data._dataset.isel(region=0)
        runs = [data._forced(name)[:, 0] for name in data.simulations]
        self.means = np.array([x.mean(0) for x in runs])
        self.runs = np.array([len(x) for x in runs], float)
        differences = [_contrasts(_contrasts(x).T).ravel() for x in runs]
        self.replicates = np.concatenate(differences)
        self.replicate_of = np.repeat(np.arange(len(runs)), [len(x) for x in differences])
        self.controls = np.concatenate([_contrasts(x[0]) for x in data._controls().values()])

        self.seen = np.flatnonzero(dataset["source"].values != NO_DATA)
        self.record = dataset["record"].values[self.seen]
        source = dataset["source"].values[self.seen]
        self.error_variance = float(dataset["error_variance"])
        # Data saved without these had annual proxies.
        self.sparseness, self.sampling_variance = (
            dataset[name].values[self.seen] if name in dataset else np.full(len(source), annual)
            for name, annual in (("sparseness", 1.0), ("sampling_variance", 0.0))
        )
        self.nests = np.unique(source[source >= 0])
        self.membership = (source[:, None] == self.nests).astype(float)
        self.measured = (source == INSTRUMENT).astype(float)

        known = np.isfinite(dataset["calibration_instrumental"].values)
        self.instrument = dataset["calibration_instrumental"].values[known]
        self.proxies = dataset["calibration_proxy"].values[self.nests][:, known]
