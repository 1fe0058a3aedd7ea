# The name and this one field give the type hash that every /tf publisher uses.
geometry_msgs/TransformStamped[] transforms
