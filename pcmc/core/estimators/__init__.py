"""The mathematics of channel estimation, by family."""
