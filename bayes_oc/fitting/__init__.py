"""The base classes of models and fits."""
