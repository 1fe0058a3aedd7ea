"""The ROS 2 node and its client: the only code that imports rclpy.

A goal arrives in `server`, is read by `conversions`, gets its frames from `sensors`, and is planned in one of the
`workers`. Its plan goes back through `conversions`, and to RViz through `visualization`.
"""
