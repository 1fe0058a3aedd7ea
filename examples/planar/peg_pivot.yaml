# A 12 cm peg lies on its head and its chamfered tip. A finger on the tip stands it on its head against a
# wall.
planar: true
friction: {environment: 0.5, manipulator: 1.0}
steps: 20
time_step: 0.1
dynamics: quasi_dynamic
start: {position: [-0.06231, 0.02063], angle: 0.10598}
goal: {position: [-0.025, 0.06], angle: -1.5708, position_tolerance: 0.002, orientation_tolerance: 0.02}
manipulator:
  max_force: 10.0
  contacts:
    - {position: [-0.06, 0], normal: [1, 0]}
object:
  mass: 0.1
  points: 214
  polygon: [
    [0.06, -0.025], [0.06, 0.025], [0.04, 0.025], [0.04, 0.015], [-0.054, 0.015],
    [-0.06, 0.009], [-0.06, -0.009], [-0.054, -0.015], [0.04, -0.015], [0.04, -0.025],
  ]
environment:
  - {plane: {position: [0, 0], normal: [0, 1]}, name: floor}
  - {plane: {position: [0, 0], normal: [-1, 0]}, name: wall}
