"""The parts of `Arm`: inverse kinematics, clearance, postures, free motion and timing."""
