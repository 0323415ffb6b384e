"""From channel estimates to symbols and rates."""
