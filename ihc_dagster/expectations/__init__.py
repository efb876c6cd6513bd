"""A Great Expectations suite, held against tables of text. The library is the only judge.

It takes seconds to import, so that waits until a suite is read.
"""

from ihc_dagster.expectations.suite import Expectation, check_syntax, read_suite

__all__ = ["Expectation", "check_syntax", "read_suite"]
