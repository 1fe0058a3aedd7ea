# A bottle lies with its base against a wall. A finger on its cap stands it up.
object:
  file: bottle.obj
  mass: 0.25
  center_of_mass: [0, 0, 0.0668]
  inertia: [[0.00046795, 0, 0], [0, 0.00046795, 0], [0, 0, 0.00011583]]
environment:
  - {plane: {position: [0, 0, 0], normal: [0, 0, 1]}, name: table}
  - {box: {size: [0.02, 0.24, 0.12]}, position: [0.01, 0, 0.06], name: wall}
friction: {environment: 0.35, manipulator: 1.0}
manipulator:
  max_force: 20.0
  contacts:
    - {position: [0.01, 0, 0.165], normal: [0, 0, -1]}
    - {position: [-0.005, 0.00866, 0.165], normal: [0, 0, -1]}
    - {position: [-0.005, -0.00866, 0.165], normal: [0, 0, -1]}
start:
  position: [0, 0, 0.032]
  orientation: [0, -0.707107, 0, 0.707107]
goal:
  position: [-0.032, 0, 0]
  orientation: [0, 0, 0, 1]
  position_tolerance: 0.002
  orientation_tolerance: 0.02
steps: 15
time_step: 0.1
dynamics: quasi_static
