"""The soak of the node: `python -m benchmarks.soak`."""
