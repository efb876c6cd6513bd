"""Users' own databases, as sources and as targets."""
