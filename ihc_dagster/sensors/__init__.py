"""The sensors that make a dataset clean itself."""
