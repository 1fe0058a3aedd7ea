# Values of the physical parameters. In a goal: what they may truly be; the plan holds at the extremes, and
# an empty list means known exactly. In a plan: those for which, varied one at a time, its motion can be held.

float64[<=2] environment_friction  # Low and high coefficient.
float64[<=2] manipulator_friction  # Low and high coefficient.
float64[<=2] mass                  # Low and high, kg.
float64 center_of_mass             # m by which it may be off, along any axis of the object frame.
