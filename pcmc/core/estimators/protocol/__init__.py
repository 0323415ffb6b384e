"""Protocols that are private by construction."""
