# A box at the back of a shelf has no free side to push. It is drawn out by its top, to anywhere along the front edge.
object:
  box: {size: [0.1, 0.14, 0.04]}
  mass: 0.25
environment:
  - {name: the board, box: {size: [0.25, 0.5, 0.02]}, position: [0.125, 0, 0.19]}
  - {name: the back, box: {size: [0.02, 0.5, 0.2]}, position: [0.26, 0, 0.3]}
  - {name: the board above, box: {size: [0.27, 0.5, 0.02]}, position: [0.135, 0, 0.41]}
friction: {environment: 0.35, manipulator: 0.9}
manipulator: {radius: 0.01, balls: [[0, -0.02, 0], [0, 0.02, 0]], max_force: 40}
start: {position: [0.197, 0, 0.22]}
goal:
  position: [0.03, 0, 0.22]
  position_tolerance: [0.005, .inf, 0.005]
  orientation_tolerance: 0.05
max_strokes: 10
