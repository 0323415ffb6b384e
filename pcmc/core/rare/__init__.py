"""Error rates too low for plain draws, by subset simulation (Au and Beck, 2001)."""
