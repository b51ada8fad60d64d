"""What a lone recorder shows without a fit: switching, load, and the side on which a fault lies."""
