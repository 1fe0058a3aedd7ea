# A book lies flat, and is wider than the gripper opens. The planner finds a place from which it can be picked up.
object:
  box: {size: [0.16, 0.11, 0.03]}
  mass: 0.3
environment:
  - {name: the table, box: {size: [0.8, 0.8, 0.04]}, position: [-0.2, 0, -0.02]}
friction: {environment: 0.4, manipulator: 0.9}
manipulator: {radius: 0.01, balls: [[0, -0.02, 0], [0, 0.02, 0]], max_force: 40}
start: {position: [0.04, 0, 0.015]}
goal:
  graspable: {opening: 0.08}
max_strokes: 8
