# The arm that carries the tool. By default, all of it comes from the node's parameters and from the running robot.

string tool_frame                    # The link that carries the tool. Empty: the node's robot.tool_frame.
string srdf                          # The text of an SRDF, whose disabled pairs of links are not checked. Empty: robot.srdf.
float64 max_acceleration             # rad/s^2 or m/s^2, of every joint. 0: robot.max_acceleration.

# To plan for another arm, or from another state. A goal with execute must leave these empty.
# The node reads a description's collision meshes from its own disk.
string urdf                          # The description's text. Empty: from the topic robot_description.
sensor_msgs/JointState joint_state   # Only names and positions are read. No names: from the topic joint_states.
geometry_msgs/PoseStamped[<=1] base  # The root link's pose, in any frame that TF knows. Empty: from TF.
