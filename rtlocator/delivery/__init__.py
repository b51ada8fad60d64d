"""Where reports go: topics, web hooks, people and SCADA."""
