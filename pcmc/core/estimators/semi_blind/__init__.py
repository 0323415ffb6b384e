"""Estimators that learn the channel and the payload together."""
