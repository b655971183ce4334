"""Ribes, Qasmi and Gillett (2021), and Ribes et al. (2022): France, and human-induced warming."""

import bayes_oc as boc


def spread(estimate: boc.Estimate) -> str:
    return "{:.2f} ({:.2f} to {:.2f})".format(estimate.mean, *estimate.interval())


def main() -> None:
    france, world = boc.datasets.france(), boc.datasets.atlas("ssp245", "world")
    rows = {
        "France in 2020, over 1900-1930 | 1.66 (1.41 to 1.90)": (france, "forced", 2020),
        "France in 2100, SSP2-4.5 | 3.8 (2.9 to 4.8)": (france, "forced", 2100),
        "The globe in 2024, human-induced | 1.32 (1.16 to 1.47)": (world, "human", 2024),
    }
    print("| Quantity | Published | `kcc` |\n|---|---|---|")
    for label, (data, part, year) in rows.items():
        print(f"| {label} | {spread(getattr(boc.krige(data, 'kcc'), part)().warming(year))} |")


if __name__ == "__main__":
    main()
