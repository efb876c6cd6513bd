version: 2
sources:
  - name: ihc
    description: The store, which holds every dataset.
    schema: ihc
    tables:
      - { name: datasets, description: The datasets and their column names. }
      - { name: blocks, description: The rows as they came in. }
      - { name: batches, description: The windows over them. }
      - { name: removals, description: The versions of rows that were replaced or deleted. }
      - { name: quarantined, description: The rows that break a rule or are in doubt. }
      - { name: stages, description: The batch ledger. }
      - { name: history, description: People's decisions with who made them and when. }
      - { name: ledger, description: The engine's verdicts and people's decisions. }
