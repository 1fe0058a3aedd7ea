# A can lying on its side is rolled through 72 degrees by two fingertips that move with it.
object:
  file: can.obj
  mass: 0.35
  center_of_mass: [0, 0, 0]
  inertia: [[0.00038524, 0, 0], [0, 0.00038524, 0], [0, 0, 0.00018981]]
environment:
  - {plane: {position: [0, 0, 0], normal: [0, 0, 1]}, name: table}
friction: {environment: 0.6, manipulator: 1.0}
manipulator:
  max_force: 20.0
  contacts:
    - {position: [-0.03015, -0.01342, -0.012], normal: [0.914, 0.407, 0]}
    - {position: [-0.03015, -0.01342, 0.012], normal: [0.914, 0.407, 0]}
start:
  position: [0, 0, 0.033]
  orientation: [-0.707107, 0, 0, 0.707107]
goal:
  position: [0.04145, 0, 0.033]
  orientation: [-0.572061, 0.415627, 0.415627, 0.572061]
  position_tolerance: 0.002
  orientation_tolerance: 0.02
steps: 12
time_step: 0.1
dynamics: quasi_dynamic
