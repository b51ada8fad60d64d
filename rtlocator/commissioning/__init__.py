"""`rtlocator check`: the settings held against what the line measures."""
