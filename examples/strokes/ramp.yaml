# A box is pushed up a ramp of 10 degrees, and onto the platform at its top.
object:
  box: {size: [0.09, 0.08, 0.045]}
  mass: 0.25
environment:
  - {name: the table, plane: {position: [0, 0, 0], normal: [0, 0, 1]}}
  - name: the ramp
    box: {size: [0.143969, 0.3, 0.02]}
    position: [0.072628, 0, 0.002652]
    orientation: [0, -0.0871557, 0, 0.9961947]
  - {name: the platform, box: {size: [0.25, 0.3, 0.025]}, position: [0.266782, 0, 0.0125]}
friction: {environment: 0.4, manipulator: 0.9}
manipulator: {radius: 0.01, balls: [[0, -0.02, 0], [0, 0.02, 0]], max_force: 40}
start: {position: [-0.07, 0, 0.0225]}
goal:
  position: [0.22, 0, 0.0475]
  position_tolerance: 0.005
  orientation_tolerance: 0.05
max_strokes: 10
