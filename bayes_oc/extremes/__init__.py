"""Extremes: how rare an event is, was, and will be, from climate models and a record."""
