"""What the points show: the support, the object, and the obstacles around it."""
