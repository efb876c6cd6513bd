"""What the robust model knows about how values are written and miswritten."""
