"""The paper's Error Detector: which rows a batch looks at, and which of their cells are suspect."""
