"""Scores once they exist: statistics, the store and the tables."""
