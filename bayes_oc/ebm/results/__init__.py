"""Fitted ensembles and projections, and what follows from them."""
