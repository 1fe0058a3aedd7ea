# What touches the object: equal balls, fixed in the tool frame, whose z axis points out of the tool.

geometry_msgs/Point[] balls  # m: their centres. Empty: the node's defaults.tool_balls, or else the collision shapes
                             # of the robot's tool frame, or else one ball at the origin.
float64[<=1] radius          # m, of those balls. Empty: defaults.tool_radius.
float64 stiffness            # N/m, of the controller at the tool. 0: defaults.tool_stiffness.
float64 max_force            # N, on each contact's normal force; infinity for no limit. 0: defaults.max_force.
TouchRegion[] touch_regions  # Empty: anywhere.
Approach[] approaches        # Empty: from any direction.
