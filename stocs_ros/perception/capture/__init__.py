"""From sensor data to clean points in the world frame."""
