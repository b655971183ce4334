"""Calibrated intervals and their verification."""
