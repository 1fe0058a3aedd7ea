# A board is left 4 cm over the edge of the table, where a gripper can take it.
object:
  box: {size: [0.16, 0.1, 0.02]}
  mass: 0.2
environment:
  - {name: the table, box: {size: [0.8, 0.8, 0.04]}, position: [-0.2, 0, -0.02]}
friction: {environment: 0.4, manipulator: 0.9}
manipulator: {radius: 0.01, balls: [[0, 0, 0]], max_force: 40}
start: {position: [0, 0.05, 0.01]}
goal:
  position: [0.16, 0, 0.01]
  position_tolerance: 0.005
  orientation_tolerance: 0.05
max_strokes: 10
