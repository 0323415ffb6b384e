"""The ways to estimate a channel. `contract.py` says what one is, and `builtin` holds pcmc's."""
