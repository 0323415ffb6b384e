"""All that happens before any compute: points, layouts, checks and notices."""
