"""Made-up tables and scoring against a truth. The engine sees neither."""
