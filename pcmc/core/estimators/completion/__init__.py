"""Estimators that complete the low-rank received matrix."""
