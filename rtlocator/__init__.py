"""Real-time fault location on power lines."""
