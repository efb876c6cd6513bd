"""Training the judges on real tables. It is no part of the package; see docs/method.md."""
