# A flat box is tilted up by 30 degrees against a wall, and held there, so that something can be slid under it.
object:
  box: {size: [0.12, 0.1, 0.04]}
  mass: 0.25
environment:
  - {name: the table, plane: {position: [0, 0, 0], normal: [0, 0, 1]}}
  - {name: the wall, box: {size: [0.04, 0.6, 0.15]}, position: [0.12, 0, 0.075]}
friction: {environment: 0.4, manipulator: 0.9}
manipulator: {radius: 0.01, balls: [[0, 0, 0]], max_force: 40}
start: {position: [0.01, 0, 0.02]}
goal:
  position: [0.03804, 0, 0.04732]
  orientation: [0, 0.258819, 0, 0.9659258]
  position_tolerance: 0.005
  orientation_tolerance: 0.05
  hold: true
max_strokes: 10
