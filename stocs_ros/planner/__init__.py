"""STOCS: from a task to a checked plan. Nothing here knows of ROS, files or cameras."""
