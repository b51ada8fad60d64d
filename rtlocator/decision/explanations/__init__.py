"""One module for each kind of event. Each says how well it accounts for a window, or yields nothing."""
