"""Checking tables of text against a Great Expectations suite. Only the library decides what meets it.

`suite.py` wraps each expectation, `cell_types.py` gives texts the types that the suite expects, and
`library.py` makes the calls. The library takes seconds to import, so that waits until a suite is read.
"""

from ihc_dagster.expectations.suite import Expectation, check_syntax, read_suite

__all__ = ["Expectation", "check_syntax", "read_suite"]
