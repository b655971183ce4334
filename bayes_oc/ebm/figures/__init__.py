"""Figures of the energy balance models."""
