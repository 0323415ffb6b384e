"""The simulated system: geometry, channels, signals and one realization."""
