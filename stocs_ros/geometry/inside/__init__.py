"""Which side of a mesh or a point cloud is inside, worked out from its shape."""
