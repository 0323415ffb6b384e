"""The downlink of the same book as `uplink`, whose combiners it rescales."""
