"""The method, on integer-coded arrays. `loop` runs the paper's boxes for one batch."""
