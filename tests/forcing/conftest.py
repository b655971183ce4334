"""A fitted history and a climate that need no sampling."""

import numpy as np
import pytest
import xarray as xr
from scipy import linalg


@pytest.fixture(scope="session")
def fitted():
    """Through AR6's SSP2-4.5 in 1850, 2024, 2030 and 2100, with its volcanic background."""
    years = np.arange(1850, 2101)
    forcing = np.interp(years, [1850, 1950, 1990, 2024, 2030, 2100], [0, 0.4, 1.3, 2.94, 3.1, 5.26])
    volcanic = np.interp(years, [2014, 2024], [0.19, 0]) - 0.9 * (years == 1991)
    return xr.Dataset(
        {"doublings": ("year", forcing / 3.93), "aerosol_depth": ("year", volcanic / -20)},
        {"year": years},
    )


@pytest.fixture(scope="session")
def warming():
    """By year, of three boxes with an ECS of 3.6 K under a joined pathway."""
    heat = np.array([[-3.1, 2, 0], [2, -2.9, 0.9], [0, 0.7, -0.7]]) / [[4], [15], [80]]
    step = linalg.expm(heat)
    gain = np.linalg.solve(heat, step - np.eye(3))[:, 0] / 4

    def respond(pathway):
        state, surface = np.zeros(3), []
        for forcing in (3.93 * pathway["doublings"] - 20 * pathway["aerosol_depth"]).values:
            state = step @ state + gain * forcing
            surface.append(state[0])
        return pathway["doublings"].copy(data=surface)

    return respond
