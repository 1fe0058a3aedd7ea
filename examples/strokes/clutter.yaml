# Two fingertips bring a block round a mug and past a tin. Both may be loose, so the block keeps clear of them.
object:
  box: {size: [0.09, 0.07, 0.04]}
  mass: 0.25
environment:
  - {name: the table, plane: {position: [0, 0, 0], normal: [0, 0, 1]}}
  - {name: the mug, box: {size: [0.08, 0.08, 0.1]}, position: [0.17, 0, 0.05], loose: true}
  - {name: the tin, box: {size: [0.1, 0.06, 0.05]}, position: [0.2, -0.14, 0.025], loose: true}
friction: {environment: 0.4, manipulator: 0.9}
manipulator: {radius: 0.008, balls: [[-0.02, 0, 0], [0.02, 0, 0]], max_force: 30}
start: {position: [0, 0, 0.02]}
goal:
  position: [0.34, 0, 0.02]
  position_tolerance: 0.005
  orientation_tolerance: 0.05
max_strokes: 10
