"""All that leans on the internals of Numba, PyTensor or nutpie.

Each piece is here for a gain that `benchmarks/compilation.py` measures. If a new release of one of
those libraries breaks it, `tests/sampling/test_internals.py` says which.
"""
