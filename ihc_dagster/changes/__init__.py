"""What a delivery does to a table: to its columns, to its rows, and to their order. No database is needed."""
