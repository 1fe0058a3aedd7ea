"""The ROS 2 node and its client: the only code that imports rclpy.

A goal goes from `server` through `goal_reader`, `cameras` and `workers` to `jobs`, and its plan comes
back through `plan_messages` and `display`.
"""
