"""Records from files, paired and played through the watch."""
