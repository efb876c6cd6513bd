type: ihc_dagster.CleanedDataset

attributes:
  name: orders
  upstream: raw_orders
  url_env: SHOP_DATABASE_URL
  key_prefix: clean
  group_name: cleaning
  owners: ["team:data"]
  settings:
    key: order_id
    schema: evolve
    rules: rules.txt
