"""PostgreSQL: the schema, the ledgers and the embedded server."""
