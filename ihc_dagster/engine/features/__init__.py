"""The paper's Data Featurizer: what a model reads about each candidate (section 4)."""
