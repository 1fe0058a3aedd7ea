"""Meshes, point clouds, depth images and bags, in the formats that other software writes."""
