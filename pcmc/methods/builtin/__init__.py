"""One module for each method, of its name. The first line of its docstring is its summary."""
