"""The sampler's driver."""
