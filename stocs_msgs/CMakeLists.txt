cmake_minimum_required(VERSION 3.20)
project(stocs_msgs)

find_package(ament_cmake REQUIRED)
find_package(rosidl_default_generators REQUIRED)
find_package(geometry_msgs REQUIRED)
find_package(sensor_msgs REQUIRED)
find_package(shape_msgs REQUIRED)
find_package(std_msgs REQUIRED)
find_package(trajectory_msgs REQUIRED)
find_package(unique_identifier_msgs REQUIRED)

rosidl_generate_interfaces(${PROJECT_NAME}
  action/ManipulateObject.action
  action/MoveObject.action
  action/PlanManipulation.action
  msg/Approach.msg
  msg/Body.msg
  msg/Bounds.msg
  msg/Contact.msg
  msg/Estimate.msg
  msg/Geometry.msg
  msg/Gripper.msg
  msg/Manipulator.msg
  msg/ManipulatorContact.msg
  msg/Obstacle.msg
  msg/Plan.msg
  msg/Progress.msg
  msg/Ranges.msg
  msg/Robot.msg
  msg/Stats.msg
  msg/Step.msg
  msg/Stroke.msg
  msg/StrokePlan.msg
  msg/TimedPose.msg
  msg/Tolerance.msg
  msg/Tool.msg
  msg/ToolSetPoint.msg
  msg/TouchRegion.msg
  msg/Uncertainty.msg
  DEPENDENCIES geometry_msgs sensor_msgs shape_msgs std_msgs trajectory_msgs unique_identifier_msgs
)

ament_export_dependencies(rosidl_default_runtime)
ament_package()
