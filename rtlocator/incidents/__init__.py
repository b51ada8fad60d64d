"""One fault in a grid, as one answer from all the lines that saw it."""
