"""Everything that runs on every sample: rings, triggers and the timetable of an event."""
