version: 2
models:
  - name: cleaned_table
    description: The cleaned dataset under its own column names. Every cell is text, and an empty one is NULL.
    columns:
      - { name: _row, description: The row's number in order of arrival from 0., data_tests: [unique, not_null] }
      - { name: _batch, description: The batch that it came in. }

  - name: repair_audit
    description: Every repair, withdrawal, suggestion and decision on a single cell, with its evidence.
    columns:
      - { name: _row, description: The row's number in order of arrival from 0. }
      - { name: column_name, description: The cell's column., data_tests: [not_null] }
      - { name: batch, description: The batch that reached the verdict. }
      - name: kind
        description: What happened to the cell.
        data_tests:
          - accepted_values:
              values: [repair, withdrawal, suggestion, decision]
      - { name: old_value, description: What came in. }
      - { name: new_value, description: What the cell held afterwards. }
      - { name: suggestion, description: The likeliest other value where the cell was kept. }
      - { name: confidence, description: The probability of the repair or the suggestion. }
      - { name: model_version, description: The version of the column's model. }
      - { name: evidence, description: The counts behind the verdict in words. }
      - { name: is_current, description: Whether this is the cell's last word. }

  - name: quarantine
    description: The rows that still break a rule or an expectation, or hold a cell that is probably wrong.
    columns:
      - { name: _row, description: The row's number in order of arrival from 0. }
      - { name: key, description: Its value in the key column if there is one. }
      - { name: reason, description: What is wrong with it. }

  - name: spellings
    description: Each value that is respelled wherever it stands, may be another spelling, or is a placeholder.
    columns:
      - { name: column_name, description: The value's column. }
      - { name: value, description: As it was typed. }
      - { name: form, description: What is written in its place. NULL where it stays. }
      - { name: suggestion, description: The value that it may be a spelling of. }
      - { name: kind, description: As in the list of repairs. }
      - { name: reason, description: Why. }
      - { name: confidence, description: The probability of the merge or the suggestion. }
      - { name: cells, description: How many cells came in with it. }
      - { name: batch, description: The batch from which this holds. }

  - name: decisions
    description: Every decision on a cell, a value or a word, with who made it and when.
    columns:
      - { name: round, description: The number that the decisions of one act share. }
      - { name: reviewer, description: Who made it. NULL if it was made with release 0.2.0 or earlier. }
      - { name: decided_at, description: When it was made. }
      - { name: scope, description: Whether it is on a cell or a value or a word. }
      - { name: column_name, description: Its column. }
      - { name: _row, description: For a cell the row's number in order of arrival from 0. }
      - { name: old_value, description: The cell or value or word as it came in. }
      - { name: new_value, description: What is written for it. NULL where a decision is taken back. }
      - { name: undoes, description: The round that this one takes back. }
      - { name: batch, description: The batch after which it holds. }

  - name: batch_quality
    description: For each batch, what was flagged, repaired and trained.
    columns:
      - { name: batch, description: The batch's number from 1., data_tests: [unique, not_null] }
      - { name: row_count, description: Its rows. }
      - { name: flagged_cells, description: Cells flagged for the first time. }
      - { name: repairs, description: Repairs made in new and old rows. }
      - { name: withdrawn, description: Earlier repairs taken back. }
      - { name: suggestions, description: New suggestions. }
      - { name: models_trained, description: Attribute models trained. }
      - { name: training_cells, description: The cells that they were trained on. }
      - { name: finished_at, description: When the batch was finished. }

  - name: drift_history
    description: Each column's drift in each batch, against the threshold.
    columns:
      - { name: batch, description: The batch's number from 1. }
      - { name: column_name, description: The attribute. }
      - { name: measure, description: wKL or iKL. }
      - { name: drift, description: Its divergence since its model was trained., data_tests: [not_null] }
      - { name: threshold, description: The drift above which it retrains. }
      - { name: retrained, description: Whether it did. }

  - name: review_queue
    description: Undecided repairs and suggestions, identical ones grouped, as `ihc review list` shows them.
    columns:
      - { name: place, description: The most useful to review comes first., data_tests: [unique] }
      - { name: kind, description: Repair or suggestion. }
      - { name: column_name, description: The cells' column. }
      - { name: old_value, description: What came in. }
      - { name: new_value, description: The repair or the suggestion. }
      - { name: cells, description: How many cells the group has. }
      - { name: _rows, description: Their rows. }
      - { name: confidence, description: Their mean confidence. }
      - { name: evidence, description: The evidence for the first of them. }
