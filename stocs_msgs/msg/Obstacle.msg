# A fixed, solid part of the environment. Give either plane_normal or geometry.

string name                         # How messages refer to it. May be empty.
geometry_msgs/PoseStamped pose      # Its frame, in any frame that TF knows. An empty frame_id is the planning frame.
geometry_msgs/Vector3 plane_normal  # In its frame: the outward normal of a half-space through the origin.
Geometry geometry                   # In its frame.
float64 resolution                  # m between the nodes of a trilinear distance grid. 0: exact distances.
