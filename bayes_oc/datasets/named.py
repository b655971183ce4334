"""The data sets that methods and readers take by name too, and so are defined below them."""

from bayes_oc.forcing.records import igcc_heat, natural_forcing
from bayes_oc.forcing.scenarios import forcing
from bayes_oc.io.downloads import download
from bayes_oc.io.outlines import ar6_regions

__all__ = ["ar6_regions", "download", "forcing", "igcc_heat", "natural_forcing"]
