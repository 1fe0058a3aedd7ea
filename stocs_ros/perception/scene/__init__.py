"""What the points show around the object: the support, walls and neighbours."""
