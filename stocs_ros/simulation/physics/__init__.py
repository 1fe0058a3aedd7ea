"""The simulated world in MuJoCo: the object, and the tools and arms that touch it."""
