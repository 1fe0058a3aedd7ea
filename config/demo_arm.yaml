# The node's parameters for the simulated arm of `stocs demo --arm`. A real arm needs the same three.
/**/stocs_planner:
  ros__parameters:
    allow_execution: true
    cameras: [camera/depth/image_rect]
    robot:
      tool_frame: tip
