"""Gaussian mechanisms, their calibration and their accounting."""
