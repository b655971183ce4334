"""One region's kriging together with the posterior of its PyMC model."""

from dataclasses import dataclass
from typing import Self

import pandas as pd
import xarray as xr

from bayes_oc.core.warming import CELSIUS
from bayes_oc.inference.fit import Fit, FitSettings, Quantities, revised
from bayes_oc.kriging.closed_form.traits import MAIN_TRAITS
from bayes_oc.kriging.results.regional import Kriging
from bayes_oc.kriging.results.settings import KrigingSettings


@dataclass(frozen=True, kw_only=True)
class KrigingFitSettings(FitSettings, KrigingSettings):
    pass


class KrigingFit(Kriging, Fit):
    """The posterior of `KrigingModel`: a `Kriging` that also has draws and diagnostics."""

    kind = "kriging fit"
    settings: KrigingFitSettings

    def _with(self, groups: dict[str, xr.Dataset]) -> Self:
        other: Self = revised(self, groups=groups)
        return other

    def quantities(self) -> Quantities:
        shape, late = (
            self.posterior["log_likelihood"].shape,
            self.forced().warming(self.last_period),
        )
        draws = xr.DataArray(
            late.values.reshape(shape), dims=("chain", "draw"), attrs={"units": CELSIUS}
        )
        return {"forced warming in {}-{}".format(*self.last_period): draws}

    def summary(self, level: float = 0.9) -> pd.DataFrame:
        return Fit.summary(self, level)

    def summary_quantities(self) -> Quantities:
        main = self.posterior.sel(trait=self.posterior["trait"].isin(MAIN_TRAITS))
        return self.quantities() | {name: main[name] for name in self.priors}

    def headline(self) -> str:
        return f"{self.sentence()} {self.diagnostics!r}"
