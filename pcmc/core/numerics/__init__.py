"""Linear algebra that is batched, unit-safe and differentiable."""
