# The outline of a 16.5 cm mustard bottle lies on its side, base to a wall. A finger on its cap stands it up.
planar: true
friction: {environment: 0.5, manipulator: 1.0}
steps: 20
time_step: 0.1
dynamics: quasi_dynamic
start: {position: [-0.07, 0.03], angle: 1.5708}
goal: {position: [-0.03, 0.07], angle: 0, position_tolerance: 0.002, orientation_tolerance: 0.02}
manipulator:
  max_force: 10.0
  contacts:
    - {position: [0, 0.095], normal: [0, -1]}
object:
  mass: 0.1
  points: 400
  polygon: [
    [0.02, -0.07], [0.026, -0.068], [0.0295, -0.063], [0.03, -0.056], [0.03, -0.04],
    [0.0285, -0.025], [0.027, -0.01], [0.0275, 0.005], [0.0295, 0.02], [0.03, 0.03],
    [0.029, 0.04], [0.0255, 0.05], [0.02, 0.058], [0.013, 0.063], [0.013, 0.078],
    [0.006, 0.08], [0.004, 0.095], [-0.004, 0.095], [-0.006, 0.08], [-0.013, 0.078],
    [-0.013, 0.063], [-0.02, 0.058], [-0.0255, 0.05], [-0.029, 0.04], [-0.03, 0.03],
    [-0.0295, 0.02], [-0.0275, 0.005], [-0.027, -0.01], [-0.0285, -0.025], [-0.03, -0.04],
    [-0.03, -0.056], [-0.0295, -0.063], [-0.026, -0.068], [-0.02, -0.07],
  ]
environment:
  - {plane: {position: [0, 0], normal: [0, 1]}, name: floor}
  - {plane: {position: [0, 0], normal: [-1, 0]}, name: wall}
