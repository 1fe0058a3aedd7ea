# A bottle that lies on its side is pushed to a wall by its cap, and stood up against it. Any heading will do.
object:
  file: ../spatial/bottle.obj
  mass: 0.25
  center_of_mass: [0, 0, 0.0668]
environment:
  - {name: the table, plane: {position: [0, 0, 0], normal: [0, 0, 1]}}
  - {name: the wall, box: {size: [0.04, 0.6, 0.15]}, position: [0.1, 0, 0.075]}
friction: {environment: 0.35, manipulator: 1.0}
manipulator: {radius: 0.01, balls: [[0, 0, 0]], max_force: 40}
start: {position: [0, 0, 0.032], orientation: [0, -0.7071068, 0, 0.7071068]}
goal:
  position: [0, 0, 0]
  orientation: [0, 0, 0, 1]
  position_tolerance: [0.15, 0.15, 0.005]
  orientation_tolerance: [0.05, 0.05, 3.2]
max_strokes: 10
max_fall: 0.02
