"""One file a method. `contract.py` says what a method is, and `catalog.py` lists them."""
