# A tall carton is toppled onto its side, which max_fall allows, and then put in place.
object:
  box: {size: [0.05, 0.1, 0.16]}
  mass: 0.3
environment:
  - {name: the table, plane: {position: [0, 0, 0], normal: [0, 0, 1]}}
friction: {environment: 0.5, manipulator: 0.9}
manipulator: {radius: 0.01, balls: [[0, 0, 0]], max_force: 40}
start: {position: [0, 0, 0.08]}
goal:
  position: [0.18, 0.03, 0.025]
  orientation: [0, 0.7071068, 0, 0.7071068]
  position_tolerance: 0.005
  orientation_tolerance: 0.05
max_strokes: 10
max_fall: 0.08
