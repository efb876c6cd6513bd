"""Measurements, run with `./run bench NAME`. Each prints the Markdown tables of docs/benchmarks.md."""
