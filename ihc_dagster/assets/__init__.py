"""One file for each asset, and `pipeline`, which materializes any selection of them."""
