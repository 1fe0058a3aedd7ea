"""Which of the seen points are the object."""
