# Built once for each dataset, with --vars '{dataset: ID, schema: ihc_NAME}'. `ihc` supplies both.
name: ihc
profile: ihc
version: "1.0.0"
flags:
  send_anonymous_usage_stats: false
  use_colors: false
  require_generic_test_arguments_property: false # dbt 1.9 does not know `arguments`.
vars:
  dataset: 0
  schema: ihc_marts
models:
  ihc:
    +materialized: mart
