"""A run's tables, from its stored results alone. They go on the screen and into the report."""
