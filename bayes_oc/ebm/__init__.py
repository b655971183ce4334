"""The hierarchical energy balance model of Sansom et al. (2021)."""
