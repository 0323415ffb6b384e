"""The one source of pcmc's version."""

__version__ = "0.4.0"
