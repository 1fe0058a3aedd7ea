# One instant of a plan. Everything is in the plan's frame.

float64 time                    # s from the start.
geometry_msgs/Pose pose         # Of the object frame; m.
geometry_msgs/Twist velocity    # m/s and rad/s, as backward differences of the poses; zero at the first step.
Contact[] environment_contacts
Contact[] manipulator_contacts  # The same contacts in the same order at every step.

# For an arm's controller. The origin is the mean centre of the fingertip balls, and z their mean normal.
geometry_msgs/Pose fingertip_pose      # m.
geometry_msgs/Wrench fingertip_wrench  # N and N m about that origin: the manipulator contacts' sum, on the object.
