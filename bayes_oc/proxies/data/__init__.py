"""`ProxyData`: simulations and records on one axis of time."""
