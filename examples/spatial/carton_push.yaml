# A carton is pushed along an arc of 30 cm radius, turning 40 degrees.
object:
  box: {size: [0.12, 0.08, 0.06]}
  mass: 0.3
  center_of_mass: [0, 0, 0]
  inertia: [[0.00025, 0, 0], [0, 0.00045, 0], [0, 0, 0.00052]]
environment:
  - {plane: {position: [0, 0, 0], normal: [0, 0, 1]}, name: table}
friction: {environment: 0.4, manipulator: 1.0}
manipulator:
  max_force: 20.0
  contacts:
    - {position: [-0.06, -0.012, -0.005], normal: [1, 0, 0]}
    - {position: [-0.06, 0.012, -0.005], normal: [1, 0, 0]}
start:
  position: [0, 0, 0.03]
  orientation: [0, 0, 0, 1]
goal:
  position: [0.19284, 0.07019, 0.03]
  orientation: [0, 0, 0.34202, 0.939693]
  position_tolerance: 0.002
  orientation_tolerance: 0.02
steps: 10
time_step: 0.1
dynamics: quasi_static
