# What else, besides Ranges, may differ from the goal as written. It widens each stroke's spread.
# An empty list takes the planner's default.

float64[<=1] start_position     # m by which the object's start may be off.
float64[<=1] start_orientation  # rad, likewise.
float64[<=1] pressure           # How unevenly the object may bear on its support, as ranges.pressure in a task file.
