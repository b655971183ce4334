"""Emergent constraints: HEC (Bowman et al. 2018), ClimLoco (Portmann et al. 2025) and others."""
