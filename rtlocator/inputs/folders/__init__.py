"""`folder:` inputs: the files that relays and recorders drop."""
