version: 2
sources:
  - name: ihc
    description: The store, which holds every dataset.
    schema: ihc
    tables:
      - { name: datasets, description: The datasets and their column names. }
      - { name: observed, description: Each row as it came in. }
      - { name: finished_batches, description: The batches that have been through every stage. }
      - { name: stages, description: The batch ledger. }
      - { name: ledger, description: The engine's verdicts and people's decisions. }
