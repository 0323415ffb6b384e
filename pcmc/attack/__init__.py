"""What a curious CPU reads, and how it turns that into positions."""
