# A box is lined up with a slot that is 4 mm wider than it is, and pushed in. The slot's sides then guide it.
object:
  box: {size: [0.1, 0.07, 0.04]}
  mass: 0.25
environment:
  - {name: the table, plane: {position: [0, 0, 0], normal: [0, 0, 1]}}
  - {name: the left side, box: {size: [0.16, 0.03, 0.03]}, position: [0.2, 0.052, 0.015]}
  - {name: the right side, box: {size: [0.16, 0.03, 0.03]}, position: [0.2, -0.052, 0.015]}
friction: {environment: 0.4, manipulator: 0.9}
manipulator: {radius: 0.01, balls: [[0, -0.015, 0], [0, 0.015, 0]], max_force: 40}
start: {position: [-0.02, 0.03, 0.02]}
goal:
  position: [0.2, 0, 0.02]
  position_tolerance: 0.005
  orientation_tolerance: 0.05
max_strokes: 10
