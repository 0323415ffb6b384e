"""Means, confidence intervals and paired tests."""
