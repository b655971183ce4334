"""Figures of emergent constraints."""
