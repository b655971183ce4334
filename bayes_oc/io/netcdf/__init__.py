"""netCDF files: model output, gridded fields and forecasts."""
