"""A fault's place in a grid, from the phasors of whichever recorders saw it."""
