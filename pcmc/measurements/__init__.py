"""What a sweep measures. Each `Measurement` that a module here defines is found by `registry`."""
