"""How samples reach a line's monitor: from topics, devices and folders."""
