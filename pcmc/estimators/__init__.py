"""Channel estimators, one file per method."""
