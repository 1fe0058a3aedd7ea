# A cone of directions along which the finger may move onto the object at the start.

geometry_msgs/Vector3 direction  # The cone's axis, planning frame.
float64 max_angle                # rad from the axis.
