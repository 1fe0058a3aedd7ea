# A 12 x 3 cm peg, lying on a 20 degree slope, is pushed to the bottom of a hole at the same angle. The hole
# is 2 mm wider than the peg.
planar: true
friction: {environment: 0.5, manipulator: 1.0}
steps: 10
time_step: 0.1
dynamics: quasi_dynamic
start: {position: [-0.05595, 0.03633], angle: -0.34907}
goal: {position: [0.03238, 0.00418], angle: -0.34907, position_tolerance: 0.002, orientation_tolerance: 0.02}
manipulator:
  max_force: 10.0
  contacts:
    - {position: [-0.06, 0], normal: [1, 0]}
object:
  mass: 0.1
  points: 214
  polygon: [
    [-0.06, -0.015], [-0.06, 0.015], [0.056, 0.015], [0.06, 0.011], [0.06, -0.011],
    [0.056, -0.015],
  ]
environment:
  - name: block
    polyline: [
      [-0.2, 0.04788], [-0.13156, 0.04788], [0.08457, -0.03078], [0.09552, -0.00071], [0.0147, 0.0287],
      [0.01231, 0.03383], [0.02736, 0.07518], [0.16, 0.07518],
    ]
