# A shape, in metres, in the frame of whatever holds it. Fill in one field at most.

geometry_msgs/Vector3 box      # Side lengths of a box centred on the origin.
shape_msgs/Mesh mesh           # Triangles are counter-clockwise seen from outside.
sensor_msgs/PointCloud2 cloud  # Surface points, with outward normal_x, normal_y and normal_z if known. The header is unused.
float64[] polygon              # Planar goals: x0, z0, x1, z1, ... around a closed outline.
float64[] polyline             # Planar obstacles: the same for an open line, solid on its right-hand side.
