"""All the mathematics, in JAX and NumPy. It knows nothing of configs, plans or reports."""
