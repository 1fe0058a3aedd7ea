# A hexagonal peg lies askew on the table. It is straightened and pushed into a hole 3 mm wider than itself.
object:
  file: peg.obj
  mass: 0.1
  center_of_mass: [0, 0, -0.00115]
  inertia: [[0.00008644, 0, 0], [0, 0.00008644, 0], [0, 0, 0.0000133]]
environment:
  - {plane: {position: [0, 0, 0], normal: [0, 0, 1]}, name: table}
  - {box: {size: [0.06, 0.03, 0.033]}, position: [0.03, 0.0345, 0.0165], name: left side of the hole}
  - {box: {size: [0.06, 0.03, 0.033]}, position: [0.03, -0.0345, 0.0165], name: right side of the hole}
  - {box: {size: [0.06, 0.099, 0.015]}, position: [0.03, 0, 0.0405], name: roof of the hole}
  - {box: {size: [0.015, 0.099, 0.048]}, position: [0.0675, 0, 0.024], name: end of the hole}
friction: {environment: 0.3, manipulator: 1.0}
manipulator:
  max_force: 20.0
  contacts:
    - {position: [-0.01, 0, -0.05], normal: [0, 0, 1]}
    - {position: [0.01, 0, -0.05], normal: [0, 0, 1]}
start:
  position: [-0.09658, 0.00437, 0.01559]
  orientation: [0.549525, 0.444997, 0.444997, 0.549525]
goal:
  position: [0.008, 0, 0.01559]
  orientation: [0.5, 0.5, 0.5, 0.5]
  position_tolerance: 0.002
  orientation_tolerance: 0.02
steps: 12
time_step: 0.1
dynamics: quasi_static
