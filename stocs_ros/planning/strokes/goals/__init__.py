"""Goals that are known only by a test: where a gripper can take the object, and where a thing is out of the way."""
