# One dataset. Everything is optional, and paths are relative to this file.

# How rows are taken in.
schema: evolve                 # follow new, lost and renamed columns; or fixed, to refuse them
# mode: upsert                 # append, upsert, patch or snapshot. Unset, that of the last delivery; see `ihc status`
# version_column: updated_at   # of the rows with one key, the highest value here counts
# deleted_column: _deleted     # a true value here deletes the key's row
# rename: {zip: postcode}      # where a column's values do not show its new name

# What clean data looks like. These are stored with the first rows; `ihc replay` applies later changes.
# rules: rules.txt             # for example `zip -> city, state`; `ihc rules suggest` proposes some
# expectations: suite.json     # a Great Expectations suite: flags cells, and checks the result
# aliases: aliases.csv         # column,value,means; `ihc spellings -o` writes one to edit
# spellings: merge             # or keep, to leave `DOG ` beside `Dog`
# apply: [spelling, format]    # the other kinds (typo, fill, context, rule) are only suggested
# nulls: ["n/a"]               # text that means missing, besides blanks
# required: [city]             # missing cells here get the best guess
# protected: [price]           # never changed
# key: order_id                # names a row; or a list, such as [day, store]
# min_confidence: 0.99         # below this a repair is only a suggestion

# When models retrain.
# drift: wkl                   # wkl, ikl, or none to train on every batch
# threshold: 0.05

# Where rows come from.
# inbox: /data/drop            # instead of IHC_HOME/inbox/NAME; or an address, such as s3://bucket/orders/
# settle_seconds: 3            # how long a file must be still before it is taken
# read: {encoding: cp1252, delimiter: ";", sheet: Orders, header_row: 3}
# source:                      # poll a table or a query, beside the inbox
#   url_env: SHOP_DATABASE_URL # the variable that holds its SQLAlchemy URL
#   table: orders
#   cursor: id                 # a column that grows with each new row
#   look_back: 1000            # rows to read again for late ones; or a time such as `3 days`, or `all`

# Where the result goes, and who hears of trouble.
# sink: {url_env: WAREHOUSE_URL, table: orders_clean}
# alerts: {overdue: 26 hours, deleted: 0.1, webhook_env: CHAT_WEBHOOK}

# When a batch closes. Without `rows` and `seconds`, each file is a batch, and polls make one in 5 minutes.
# window:
#   rows: 10000
#   seconds: 300               # the longest that a row waits for its window to fill
#   memory_mb: 400

# scheduler: tcp://127.0.0.1:8786   # run the per-attribute work on this Dask cluster
