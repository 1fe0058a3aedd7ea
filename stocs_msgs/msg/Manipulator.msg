# How the robot may touch the object. Its contacts stick, and only push.

ManipulatorContact[] contacts  # Empty: the planner chooses a patch, within touch_regions and approaches.
float64 max_force              # N, on each contact's normal force; infinity for no limit. 0: the node's defaults.max_force.
float64[<=1] radius            # m, of the fingertip ball kept out of the environment. Empty: defaults.fingertip_radius.
TouchRegion[] touch_regions    # Empty: anywhere.
Approach[] approaches          # Empty: from any direction.
