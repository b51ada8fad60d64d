"""What else an event teaches: impedances, wiring, breaker and relay timing."""
