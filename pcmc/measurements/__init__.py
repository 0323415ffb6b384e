"""One file or folder for each thing that a sweep measures. `registry` lists them."""
