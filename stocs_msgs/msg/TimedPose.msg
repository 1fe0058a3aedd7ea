# Where a frame is at one instant, in the plan's frame.

float64 time             # s from the stroke's start.
geometry_msgs/Pose pose  # m.
