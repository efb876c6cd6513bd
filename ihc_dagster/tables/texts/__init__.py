"""Delimited text and JSON, in any encoding."""
