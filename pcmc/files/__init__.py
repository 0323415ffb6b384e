"""Readers for users' arrays."""
