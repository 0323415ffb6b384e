"""Rates in both directions: clusters, combiners, their moments, and the bounds."""
