"""The operator's page, its data, the probes and the metrics endpoint."""
