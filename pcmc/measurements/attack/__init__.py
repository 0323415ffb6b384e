"""The location attack: its training, users' own attackers, and its columns."""
