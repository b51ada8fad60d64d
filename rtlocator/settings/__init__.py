"""What the engineer types: the TOML file, tower tables and channel roles."""
