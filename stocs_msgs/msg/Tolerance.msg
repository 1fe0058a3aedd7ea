# A region around a pose. Each list is empty, one number for all axes of the planning frame, or three.

float64[<=3] position     # m. Empty: the node's defaults.position_tolerance.
float64[<=3] orientation  # rad, on the rotation vector of R R_nominal^-1. Empty: defaults.orientation_tolerance.
