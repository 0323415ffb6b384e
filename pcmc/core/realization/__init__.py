"""One realization as pure functions: draw a block, run a method on it, detect, and score."""
