# The object to move, in its own frame.

Geometry geometry                        # Empty: the thing that the cameras see at the start pose.
uint32 points                            # Plan with at least this many points of a box, mesh or polygon. 0: enough.
float64 mass                             # kg. 0: the node's defaults.mass.
geometry_msgs/Point[<=1] center_of_mass  # m. Empty: that of uniform density.
float64[9] inertia                       # kg m^2, row-major, about the centre of mass. All zero: that of uniform density.
