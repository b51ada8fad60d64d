"""The nouns: line tree, settings, blocks, reports and errors."""
