version: 1
object:
  file: task.object.ply
  mass: 0.1
  center_of_mass: [0.0, 0.0, -0.00115]
  inertia:
  - [8.644e-05, 0.0, 0.0]
  - [0.0, 8.644e-05, 0.0]
  - [0.0, 0.0, 1.33e-05]
environment:
- plane:
    position: [0.0, 0.0, 0.0]
    normal: [0.0, 0.0, 1.0]
  name: table
- box:
    size: [0.06, 0.03, 0.033]
  position: [0.03, 0.0345, 0.0165]
  orientation: [0.0, 0.0, 0.0, 1.0]
  name: left side of the hole
- box:
    size: [0.06, 0.03, 0.033]
  position: [0.03, -0.0345, 0.0165]
  orientation: [0.0, 0.0, 0.0, 1.0]
  name: right side of the hole
- box:
    size: [0.06, 0.099, 0.015]
  position: [0.03, 0.0, 0.0405]
  orientation: [0.0, 0.0, 0.0, 1.0]
  name: roof of the hole
- box:
    size: [0.015, 0.099, 0.048]
  position: [0.0675, 0.0, 0.024]
  orientation: [0.0, 0.0, 0.0, 1.0]
  name: end of the hole
friction: {environment: 0.3, manipulator: 1.0}
manipulator:
  contacts:
  - position: [-0.01, 0.0, -0.05]
    normal: [0.0, 0.0, 1.0]
  - position: [0.01, 0.0, -0.05]
    normal: [0.0, 0.0, 1.0]
  max_force: 20.0
  radius: 0.0
start:
  position: [-0.09658, 0.00437, 0.01559]
  orientation: [0.5495249694277287, 0.44499697524303894, 0.44499697524303894, 0.5495249694277287]
  position_tolerance: 0.001
  orientation_tolerance: 0.01
goal:
  position: [0.008, 0.0, 0.01559]
  orientation: [0.5, 0.5, 0.5, 0.5]
  position_tolerance: 0.002
  orientation_tolerance: 0.02
steps: 12
time_step: 0.1
dynamics: quasi_static
