"""The paper's Data Repairer and Data Updater: scores become repairs, suggestions and ledger entries."""
