"""How a terminal may be miswired, and the search for the wiring under which the ends agree."""
