"""The downlink of the same book as `rates`, whose combiners it rescales into precoders."""
