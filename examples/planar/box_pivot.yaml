# A 10 x 8 cm box is turned a quarter turn about its lower right corner, by two fingertips on its left side.
planar: true
friction: {environment: 0.5, manipulator: 1.0}
steps: 20
time_step: 0.1
dynamics: quasi_dynamic
start: {position: [0, 0.04], angle: 0}
goal: {position: [0.09, 0.05], angle: -1.5708, position_tolerance: 0.002, orientation_tolerance: 0.02}
manipulator:
  max_force: 10.0
  contacts:
    - {position: [-0.05, 0.035], normal: [1, 0]}
    - {position: [-0.05, 0.01], normal: [1, 0]}
object:
  mass: 0.1
  points: 212
  box: {size: [0.1, 0.08]}
environment:
  - {plane: {position: [0, 0], normal: [0, 1]}, name: floor}
