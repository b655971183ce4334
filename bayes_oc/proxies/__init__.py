"""Ranking simulations against proxy records (Sundberg, Moberg and Hind 2012)."""
