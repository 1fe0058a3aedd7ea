"""The simulated camera, robot and client of `stocs demo`."""
