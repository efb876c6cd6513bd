"""The HTML report: one page that needs no network."""

from ihc_dagster.report.page import render

__all__ = ["render"]
