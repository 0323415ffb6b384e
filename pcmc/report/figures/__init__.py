"""A run's figures, from its stored results alone. Importing any of this loads Matplotlib."""
