version: 1
object:
  box:
    size: [0.16, 0.1, 0.06]
  mass: 0.3
environment:
- plane:
    position: [0.0, 0.0, 0.0]
    normal: [0.0, 0.0, 1.0]
  name: the table
friction: {environment: 0.4, manipulator: 0.9}
manipulator: {max_force: 30.0, radius: 0.0, stiffness: 2000.0}
start:
  position: [0.5, -0.1, 0.03]
  orientation: [0.0, 0.0, 0.0, 1.0]
  position_tolerance: 0.001
  orientation_tolerance: 0.01
goal:
  position: [0.5, -0.05, 0.03]
  orientation: [0.0, 0.0, 0.0, 1.0]
  position_tolerance: 0.005
  orientation_tolerance: 0.05
steps: 10
time_step: 0.1
dynamics: quasi_static
max_strokes: 6
robot:
  urdf: task.robot.urdf
  tool_frame: tip
  joints: {joint_1: 0.0, joint_2: 0.1, joint_3: 1.5, joint_4: 0.0, joint_5: 1.54, joint_6: 0.0}
  base:
    position: [0.0, 0.0, 0.0]
    orientation: [0.0, 0.0, 0.0, 1.0]
  max_acceleration: 5.0
