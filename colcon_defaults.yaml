# colcon does not look inside a package, and this folder is one.
build:
  base-paths: [., stocs_msgs]
test:
  base-paths: [., stocs_msgs]
