# A tray lies in a corner, where no push can reach behind it. The ball drags it out by its top.
object:
  box: {size: [0.14, 0.1, 0.03]}
  mass: 0.2
environment:
  - {name: the table, plane: {position: [0, 0, 0], normal: [0, 0, 1]}}
  - {name: the back wall, box: {size: [0.02, 0.5, 0.08]}, position: [0.082, -0.18, 0.04]}
  - {name: the side wall, box: {size: [0.5, 0.02, 0.08]}, position: [-0.16, 0.062, 0.04]}
friction: {environment: 0.3, manipulator: 0.9}
manipulator: {radius: 0.01, balls: [[0, 0, 0]], max_force: 40}
start: {position: [0, 0, 0.015]}
goal:
  position: [-0.12, -0.1, 0.015]
  position_tolerance: 0.005
  orientation_tolerance: 0.05
max_strokes: 10
