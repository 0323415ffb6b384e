"""What a curious central processor reads, and how it turns that into positions."""
