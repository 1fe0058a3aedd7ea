# A place where the robot touches the object.

geometry_msgs/Point position  # m, object frame, on the surface.
geometry_msgs/Vector3 normal  # Object frame, pointing into the object.
