# A can on its side is rolled along. The goal leaves its turn about the world's y axis free.
object:
  file: ../spatial/can.obj
  mass: 0.35
  center_of_mass: [0, 0, 0]
environment:
  - {name: the table, plane: {position: [0, 0, 0], normal: [0, 0, 1]}}
friction: {environment: 0.5, manipulator: 0.9}
manipulator: {radius: 0.01, balls: [[0, 0, 0]], max_force: 40}
start: {position: [0, 0, 0.033], orientation: [-0.7071068, 0, 0, 0.7071068]}
goal:
  position: [0.1, 0, 0.033]
  position_tolerance: 0.005
  orientation_tolerance: [0.05, 3.2, 0.05]
max_strokes: 10
