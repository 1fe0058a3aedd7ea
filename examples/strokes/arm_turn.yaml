# The example arm turns a box a quarter round and brings it 20 cm across the table. Its tool is the ball at its tip.
object:
  box: {size: [0.16, 0.1, 0.06]}
  mass: 0.3
environment:
  - {name: the table, plane: {position: [0, 0, 0], normal: [0, 0, 1]}}
friction: {environment: 0.4, manipulator: 0.9}
manipulator: {max_force: 30, stiffness: 2000}
robot:
  urdf: package://stocs_ros/robot/plain_arm.urdf
  tool_frame: tip
  joints: {joint_1: 0, joint_2: 0.1, joint_3: 1.5, joint_4: 0, joint_5: 1.54, joint_6: 0}
start: {position: [0.5, -0.1, 0.03]}
goal:
  position: [0.5, 0.1, 0.03]
  orientation: [0, 0, 0.7071068, 0.7071068]
  position_tolerance: 0.005
  orientation_tolerance: 0.05
max_strokes: 6
