"""The one fit at power frequency: any line tree, measured at any of its nodes, with priors on all the rest."""
