"""The explanations of an event, and the table that chooses among them."""
