"""Users' files as labelled pandas and xarray objects."""
