"""List the numeric arrays in a file without loading them. Nothing is ever unpickled."""
