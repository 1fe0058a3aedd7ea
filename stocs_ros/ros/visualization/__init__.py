"""What the node publishes for RViz."""
