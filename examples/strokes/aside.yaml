# A carton stands where the box is to go, and may be pushed aside. The glass may not be touched.
object:
  box: {size: [0.1, 0.08, 0.05]}
  mass: 0.25
environment:
  - {name: the table, plane: {position: [0, 0, 0], normal: [0, 0, 1]}}
  - {name: the carton, box: {size: [0.06, 0.07, 0.05]}, position: [0.2, 0.04, 0.025], movable: true}
  - {name: the glass, box: {size: [0.06, 0.06, 0.1]}, position: [0.2, -0.14, 0.05], loose: true}
friction: {environment: 0.4, manipulator: 0.9}
manipulator: {radius: 0.01, balls: [[0, -0.02, 0], [0, 0.02, 0]], max_force: 40}
start: {position: [0, 0, 0.025]}
goal: {position: [0.2, 0, 0.025], position_tolerance: 0.005, orientation_tolerance: 0.05}
max_strokes: 10
