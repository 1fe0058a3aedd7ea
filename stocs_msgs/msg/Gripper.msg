# A parallel gripper. Its fingers close along y, and it comes in along z. Sizes are in m.

float64 opening           # Between the open fingers. It must be positive.
float64[<=3] finger_size  # Of one finger along x, y and z, the last from the palm to its tip. Empty: the default.
float64[<=3] palm_size    # Of the body behind the fingers along x, y and z. Empty: the default.
