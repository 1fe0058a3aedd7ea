"""Live planning: follow the object through the frames, and replan from each."""
