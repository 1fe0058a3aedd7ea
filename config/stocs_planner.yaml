# The node's parameters, at their defaults. Copy this file to change them: `make parameters` rewrites it.
/**/stocs_planner:
  ros__parameters:
    # Configure and activate at start. Turn it off under a lifecycle manager.
    autostart: true
    # Let goals with execute move the arm. Turning it off stops the arm.
    allow_execution: false
    # The fixed frame, with z up, in which plans are made and published.
    planning_frame: world
    # PointCloud2 or depth Image topics, all fused. An image needs a camera_info topic beside it.
    cameras: [points]
    # An Image topic for each camera, in order, that is not zero on the object. Empty: CAMERA/mask, if published.
    masks: []
    # A mask belongs to a frame whose stamp is this near. (s; 0 to 3600)
    mask_tolerance: 0.05
    # Which depth images are already rectified. By name, those like image_rect. (by_topic_name, always, never)
    rectified: by_topic_name
    # Frames of each camera to average. (1 to 30)
    frames: 1
    # A frame whose stamp is further from now is stale. (s; 0.01 to 1e+10)
    max_cloud_age: 2.0
    # How long a goal waits for fresh frames. (s; 0 to 3600)
    camera_timeout: 5.0
    # How long a goal waits for a transform. (s; 0 to 3600)
    transform_timeout: 1.0
    # Whether a new, valid goal ends the running one or waits its turn. (preempt, queue)
    goal_policy: preempt
    # Goals that may wait; more are refused. (1 to 1000)
    max_queued_goals: 32
    # Where each goal is saved, with its capture, as a task file. Empty: nowhere.
    save_directory: ''
    # Keep a second worker warm, to take over at once from one that fails.
    spare_worker: true
    # Resident memory at which a worker is ended. (GB; 0.1 to 4096)
    worker_memory_limit: 8.0

    # What a goal gets for a field that it leaves empty.
    defaults:
      # The object's mass. (kg; 1e-06 to 100000)
      mass: 0.5
      # Friction between object and environment. (0 to 10)
      environment_friction: 0.5
      # Friction between object and manipulator. (0 to 10)
      manipulator_friction: 1.0
      # Largest normal force at a manipulator contact; 0 for no limit. (N; 0 to 1e+09)
      max_force: 0.0
      # Radius of the ball kept out of the environment. (m; 0 to 0.5)
      fingertip_radius: 0.0
      # Of the start and the goal, on each axis. (m; 0 to 100)
      position_tolerance: 0.001
      # Of the start and the goal, about each axis. (rad; 0 to 3.2)
      orientation_tolerance: 0.01
      # Steps of a plan. (1 to 1000)
      steps: 10
      # Duration of a step. (s; 0.0001 to 10000)
      time_step: 0.1
      # The force balance to satisfy. (quasi_static, quasi_dynamic)
      dynamics: quasi_static
      # Of a MoveObject goal, on each axis. (m; 0 to 100)
      move_position_tolerance: 0.005
      # Of a MoveObject goal, about each axis. (rad; 0 to 3.2)
      move_orientation_tolerance: 0.05
      # Strokes of a MoveObject goal's plan. (1 to 100)
      max_strokes: 12
      # How far the centre of mass may drop freely at a stroke's end. A topple needs some. (m; 0 to 10)
      max_fall: 0.0
      # x, y, z of each ball of the tool, in the tool frame. Empty: that link's collision shapes. (m)
      tool_balls: []
      # Radius of the tool's balls. (m; 0.001 to 0.5)
      tool_radius: 0.01
      # Stiffness of the controller at the tool; 0 if it is not known. (N/m; 0 to 1e+09)
      tool_stiffness: 0.0

    # One set of defaults serves every task.
    planner:
      # Inner solver: Drake's SNOPT, or sequential convex QPs. (snopt, sqp)
      solver: snopt
      # Wall time after which planning stops. (s; 0.001 to 86400)
      time_limit: 30.0
      # After a stall, try other first guesses and the other solver.
      recover: true
      # How index points are selected; all instantiates every point, as a plain MPCC. (tamvo, mvo, all)
      oracle: tamvo
      # TAMVO's disturbance of each pose coordinate; 0 turns it off. (rad, or object radii; 0 to 0.5)
      spatial_disturbance: 0.01
      # TAMVO shares points with this many steps either side. (steps; 0 to 100)
      time_smoothing: 1
      # Sides of the polyhedral friction cone in 3D. (4 to 64)
      cone_sides: 6
      # Outer iterations for one first guess. (1 to 10000)
      max_outer_iterations: 60
      # A stroke whose spread is wider is not offered, unless it ends in the goal all the same. (m; 0.001 to 10)
      max_position_spread: 0.03
      # The same, for the object's orientation. (rad; 0.01 to 4)
      max_orientation_spread: 0.5
      # Where the tool's stiffness is not given, feed a stroke's force forward.
      feed_forward: true
      # Share of the manipulator's friction that a plan uses before it needs more. (0.05 to 1)
      manipulator_friction_share: 0.6

    # How a capture becomes an object and its environment.
    perception:
      # The scene reaches at least this far from the start and the goal. (m; 0.1 to 2)
      workspace_margin: 0.5
      # How far from the start position the object may be. (m; 0 to 1)
      object_reach: 0.1
      # How far a given manipulator contact may be moved to lie on the seen object. (m; 0 to 0.2)
      contact_snap: 0.03
      # Let a plan press the object against well-seen neighbours, as it may against walls.
      lean_on_neighbours: false

    # When a plan is withdrawn, and what is taken for the robot.
    live:
      # How long a live goal may be without a valid plan before it aborts. (s; 0 to 86400)
      patience: 5.0
      # A live plan is withdrawn when no frame has arrived for this long. (s; 0.01 to 3600)
      camera_silence: 1.0
      # A live plan is withdrawn when the search for its successor takes longer. (s; 0.001 to 3600)
      replan_time_limit: 2.0
      # A new thing that comes this near the planned fingertip is taken for the robot. (m; 0 to 1)
      robot_reach: 0.06

    # The arm for which MoveObject plans, and its controller.
    robot:
      # The link that carries the tool. Empty: strokes are planned for the tool alone.
      tool_frame: ''
      # The arm's FollowJointTrajectory action.
      controller: joint_trajectory_controller/follow_joint_trajectory
      # The text of an SRDF, whose disabled pairs of links are not checked for collision.
      srdf: ''
      # The limit of every joint. (rad/s^2; 0.01 to 1000)
      max_acceleration: 5.0
      # How long a goal waits for each of the description, the joints and the controller. (s; 0 to 3600)
      timeout: 5.0

    # How the loop of a goal with execute looks, moves and gives up.
    move:
      # The share of the planned speed at which the arm moves. (0.01 to 1)
      speed_scale: 1.0
      # The controller takes efforts, so forces may be fed forward. Otherwise set points carry them.
      send_efforts: false
      # Points this near to the arm's model are taken for the arm. (m; 0 to 0.2)
      arm_padding: 0.015
      # The arm does not move if a camera sees it further than this from its model. (m; 0.001 to 1)
      calibration_tolerance: 0.015
      # A stroke is stopped when the object is this far outside its predicted spread. (m; 0.001 to 1)
      stray_distance: 0.015
      # The goal ends after this many strokes in a row that bring the object no nearer. (1 to 100)
      stalled_strokes: 8

    # When the node stops the arm. These take effect at once, also during a goal.
    safety:
      # Joints whose stamp is further from now are stale. (s; 0.001 to 3600)
      joint_timeout: 0.5
      # The arm stops when a camera sends no new frame for this long. (s; 0.01 to 3600)
      camera_silence: 1.0
      # A controller is lost when its answer or its next feedback takes longer. (s; 0.01 to 3600)
      controller_silence: 1.0
      # A motion is cancelled when its controller makes no headway for this long. (s; 0.01 to 3600)
      pause_timeout: 0.5
      # The arm stops when the worker has not asked for a frame for this long. (s; 0.01 to 3600)
      watch_timeout: 3.0
      # A motion is not sent if a joint is further from its start. (rad; 0.0001 to 1)
      start_tolerance: 0.02
      # The controller gives up when a joint lags more, as against a jam; 0 leaves its own. (rad; 0 to 10)
      path_tolerance: 0.05
      # How long the arm may take to come to rest once told to. (s; 0.01 to 3600)
      stop_timeout: 3.0
