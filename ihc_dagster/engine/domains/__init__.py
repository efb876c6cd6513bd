"""The paper's Domain Generator: the cells to repair or train on, and their candidates (section 4)."""
