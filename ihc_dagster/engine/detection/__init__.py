"""The paper's Error Detector: which rows are in a batch's scope, and which of their cells are suspect."""
