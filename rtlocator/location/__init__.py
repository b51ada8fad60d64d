"""Pure functions from phasors or arrival times to a fault's type and place."""
