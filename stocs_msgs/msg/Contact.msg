# A force on the object, in the plan's frame.

geometry_msgs/Point position  # m.
geometry_msgs/Vector3 normal  # Unit length; points the way this contact can push.
geometry_msgs/Vector3 force   # N.
