"""Runs and a record of annual extremes, each value with its forced global warming."""
