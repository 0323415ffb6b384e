"""The uplink of "Foundations of User-Centric Cell-Free Massive MIMO" (Demir, Björnson and
Sanguinetti, 2021), in units of the receiver noise. `functions` has the public forms."""
