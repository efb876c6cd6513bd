"""Measurements, run with `./run bench NAME`. docs/benchmarks.md sums up the tables that they print."""
