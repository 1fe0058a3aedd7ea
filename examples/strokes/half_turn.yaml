# A paddle, given as a row of balls, turns a book half round.
object:
  box: {size: [0.2, 0.14, 0.03]}
  mass: 0.4
environment:
  - {name: the table, plane: {position: [0, 0, 0], normal: [0, 0, 1]}}
friction: {environment: 0.35, manipulator: 0.9}
manipulator: {radius: 0.008, balls: [[-0.04, 0, 0], [0, 0, 0], [0.04, 0, 0]], max_force: 30}
start: {position: [0, 0, 0.015]}
goal:
  position: [0.1, 0.05, 0.015]
  orientation: [0, 0, 1, 0]
  position_tolerance: 0.005
  orientation_tolerance: 0.05
max_strokes: 10
