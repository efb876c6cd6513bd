"""The facts that the judges read. Each is a count, a share or a distance, and means the same in any table.

To add one, name it and compute it in the module of its subject, and run `./run train`.
"""
