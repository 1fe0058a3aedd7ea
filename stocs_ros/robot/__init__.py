"""The user's arm: its description, kinematics, clearance and timing."""
