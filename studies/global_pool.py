"""The pool of the energy balance model and kriging, beside each, with CMIP6 families held out."""

import argparse
import warnings

from ebm_validation import ENSEMBLES, variant

import bayes_oc as boc

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--store", default="folds", help="keeps finished folds")
study = {"by": "family", "seed": 1, "store": parser.parse_args().store}
warnings.simplefilter("ignore", boc.DataWarning)
scenarios, last_year = ENSEMBLES["cmip6"]
runs = {name: boc.datasets.cmip6(name, "all") for name in scenarios}
fitted = runs.pop(scenarios[0]).assign_attrs(scenario=scenarios[0])
world = fitted["temperature"].expand_dims(region=["world"]).assign_attrs(scenario=scenarios[0])
observed = boc.datasets.hadcrut5().sel(year=slice(last_year))
parts = [
    boc.cross_validate(variant("extended", fitted, last_year), under=runs, **study),
    boc.cross_validate(boc.KrigingModel(boc.KrigingData(world, observed)), **study),
]
for weights in ("equal", "stacked"):
    print(weights, boc.combine(parts, weights).summary().round(3).to_string(), sep="\n")
