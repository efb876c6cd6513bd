"""The supervisor process behind `store.server`.

It starts with every command, so it uses only the standard library, and relative imports let it load
without the rest of the package.
"""
