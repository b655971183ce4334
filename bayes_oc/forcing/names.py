"""The scenarios that are known by name, with the titles that figures give them."""

CMIP5_SCENARIOS = {"rcp45": "RCP4.5", "rcp85": "RCP8.5"}
CMIP6_SCENARIOS = {
    "ssp126": "SSP1-2.6",
    "ssp245": "SSP2-4.5",
    "ssp370": "SSP3-7.0",
    "ssp585": "SSP5-8.5",
}
SSPS = {"ssp119": "SSP1-1.9"} | CMIP6_SCENARIOS
CMIP7_SCENARIOS = {
    f"cmip7-{x}": f"CMIP7 {x.upper()}" for x in ("vl", "ln", "l", "ml", "m", "h", "hl")
}
EMITTED_SSPS = {f"{name}-emissions": f"{title} emissions" for name, title in SSPS.items()}
FORCINGS = CMIP5_SCENARIOS | SSPS | CMIP7_SCENARIOS | EMITTED_SSPS
