# Limits on the object frame at every step. Each list is empty for no limit, one number for all axes of
# the planning frame, or three. An infinite entry binds nothing.

float64[<=3] min_position          # m.
float64[<=3] max_position          # m.
float64[<=3] max_rotation          # rad, on the rotation vector of R R_start^-1.
float64[<=3] max_linear_velocity   # m/s.
float64[<=3] max_angular_velocity  # rad/s.
