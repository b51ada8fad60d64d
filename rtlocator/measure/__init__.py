"""From an event's samples to its evidence: the ends lined up, the windows chosen, the phasors read."""
