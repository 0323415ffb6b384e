"""The public functions that work on a sweep's settings or on its results."""
