# A box is pushed off a step 15 mm high. Its front drops first, and it slides on until its back drops too.
object:
  box: {size: [0.1, 0.08, 0.045]}
  mass: 0.25
environment:
  - {name: the table, plane: {position: [0, 0, 0], normal: [0, 0, 1]}}
  - {name: the step, box: {size: [0.3, 0.4, 0.015]}, position: [-0.15, 0, 0.0075]}
friction: {environment: 0.4, manipulator: 0.9}
manipulator: {radius: 0.01, balls: [[0, -0.02, 0], [0, 0.02, 0]], max_force: 40}
start: {position: [-0.08, 0, 0.0375]}
goal:
  position: [0.12, 0.02, 0.0225]
  position_tolerance: 0.005
  orientation_tolerance: 0.05
max_strokes: 10
max_fall: 0.02
