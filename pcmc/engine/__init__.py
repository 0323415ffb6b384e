"""Batching, devices, tuning, statistics and the result store."""
