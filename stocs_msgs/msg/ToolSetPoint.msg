# Where a controller is to hold the tool frame at one instant, in the plan's frame.

float64 time                 # s from the stroke's start.
geometry_msgs/Pose pose      # m. During contact it lies inside the object, by the force over the stiffness.
geometry_msgs/Wrench wrench  # N, and N m about the tool frame's origin, to feed forward.
