"""Which release this is. Reading it from the installed metadata would slow every start."""

VERSION = "0.1.0"
