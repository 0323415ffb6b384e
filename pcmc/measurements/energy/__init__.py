"""The power that the network draws, and the bits that it carries for each joule."""
