"""A synthetic depth camera, and plan execution in physics."""
