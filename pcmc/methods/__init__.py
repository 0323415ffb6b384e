"""One file a method. `base.py` says what a method declares, and `registry.py` lists them."""
