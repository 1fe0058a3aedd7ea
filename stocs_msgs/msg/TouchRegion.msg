# A ball inside which the planner may place contacts.

geometry_msgs/Point center  # m, object frame.
float64 radius              # m.
