"""Forecasts and observations, brought onto the same axes."""
