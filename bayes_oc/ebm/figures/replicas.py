"""The figure of a predictive check."""

from textwrap import fill

import matplotlib.pyplot as plt
import numpy as np

from bayes_oc.core import style
from bayes_oc.ebm.results.replicas import ReplicaCheck


def plot_replicas(check: ReplicaCheck, ax: style.Panels | None = None) -> style.Panels:
    """The series among its replicas, above a histogram of each statistic."""
    table, settings = check.summary(), check.settings
    if ax is None:
        layout = [["series"] * len(table), list(table.index)]
        _, named = plt.subplot_mosaic(
            layout, figsize=(7.2, 5), layout="constrained", height_ratios=(2, 1)
        )
        ax = np.array(list(named.values()))
    panels = style.panels(ax, 1, 1 + len(table), (0, 0))[0]

    top, observed = panels[0], check.observed["temperature"].dropna("year")
    kind = "Prior" if settings.prior else "Posterior"
    label = f"{kind} replicas: mean, {style.percent(settings.level)} band, and two of them"
    replicas = check.replicas["temperature"].sel(year=observed["year"])
    style.plume(top, replicas, settings.level, style.BLUE, label, samples=2)
    name = style.plain(settings.subject).lstrip("_")
    top.plot(
        observed["year"], observed, color=style.INK, linewidth=1, label=name[:1].upper() + name[1:]
    )
    top.set_ylabel(f"Warming above {settings.baseline} (°C)")
    style.legend(top, loc="upper left")

    statistics = check.group("statistics")["value"]
    for panel, (statistic, row) in zip(panels[1:], table.iterrows(), strict=True):
        panel.hist(statistics.sel(statistic=statistic), 20, color=style.BLUE, alpha=0.4)
        panel.axvline(row["observed"], color=style.INK, linewidth=1.5)
        units = row["units"].replace("m-2", "m$^{-2}$") or "correlation"
        panel.set_xlabel(f"{fill(statistic, 15)}\n({units})", fontsize="small")
        panel.tick_params(labelsize="small")
        panel.set_yticks([])
        panel.spines["left"].set_visible(False)
    style.letter_panels(panels)
    return panels
