"""From a line's blocks to its reports, with no socket and no wall clock."""
