"""Realizations on devices: batches, hosts and tuning."""
