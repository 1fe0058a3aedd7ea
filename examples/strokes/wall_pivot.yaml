# A flat box would slide before it tips. It is brought to the wall, stood up against it, and taken away again.
object:
  box: {size: [0.15, 0.1, 0.05]}
  mass: 0.3
environment:
  - {name: the table, plane: {position: [0, 0, 0], normal: [0, 0, 1]}}
  - {name: the wall, box: {size: [0.04, 0.7, 0.2]}, position: [0.22, 0, 0.1]}
friction: {environment: 0.2, manipulator: 0.9}
manipulator: {radius: 0.01, balls: [[0, 0, 0]], max_force: 40}
start: {position: [0, 0, 0.025]}
goal:
  position: [0.08, 0.08, 0.075]
  orientation: [0, 0.7071068, 0, 0.7071068]
  position_tolerance: 0.005
  orientation_tolerance: 0.05
max_strokes: 10
max_fall: 0.03
