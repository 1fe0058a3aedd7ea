# One touch of the tool, and what it is predicted to do. Poses are in the plan's frame.
# The tool's, the joints' and the object's paths share one clock, which starts with the stroke.

string kind                    # A word for people, such as push, drag, topple or pivot.
Step[] steps                   # The contacts and forces while the tool touches, evenly spaced on a clock of their own.

ToolSetPoint[] tool_trajectory # To be joined linearly. It starts and ends clear of everything.
# With a robot: from rest to rest, to be joined by cubic splines. Any effort is the contact's share alone.
trajectory_msgs/JointTrajectory joint_trajectory

TimedPose[] object_path        # The predicted poses of the object frame, until it rests.
geometry_msgs/Pose end         # Where it is predicted to rest once the tool has left.
float64 position_spread        # m: nine runs in ten end with the centre of mass this near to that at end.
float64 orientation_spread     # rad, likewise.
geometry_msgs/Pose[] scatter   # The ends of the single predictions from which the spread is taken.
