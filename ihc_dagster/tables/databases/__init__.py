"""Users' own databases, as sources."""
