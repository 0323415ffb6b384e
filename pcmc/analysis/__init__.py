"""What is measured on an estimate: errors, rates, bounds and location leakage."""
