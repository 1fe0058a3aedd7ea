"""The project's values to and from ROS messages."""
