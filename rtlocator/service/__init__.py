"""Everything with a socket or a clock."""
