"""Following the object and its surroundings from frame to frame."""
