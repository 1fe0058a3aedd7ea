# The wheel's contents. colcon never reads this file.
cmake_minimum_required(VERSION 3.20)
project(stocs_msgs_wheel)

set(CMAKE_PROJECT_INCLUDE "${CMAKE_CURRENT_SOURCE_DIR}/ros_from_wheels.cmake")
add_subdirectory(.. stocs_msgs)
add_subdirectory(tf2_msgs)
add_subdirectory(control_msgs)
