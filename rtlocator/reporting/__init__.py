"""From an event's records to its reports, with what earlier events taught."""
