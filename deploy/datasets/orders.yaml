# One file for each dataset, named after it. `ihc init NAME` writes one with every setting explained.
inbox: s3://your-bucket/orders/
schema: evolve
