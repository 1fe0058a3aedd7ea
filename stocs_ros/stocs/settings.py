"""The planner's settings. One set of defaults serves every task."""

from typing import Literal

from stocs_ros.settings import SettingsGroup, setting

SolverName = Literal["snopt", "sqp"]


class PlannerSettings(SettingsGroup):
    solver: SolverName = setting("snopt", "Inner solver: Drake's SNOPT, or sequential convex QPs.")
    time_limit: float = setting(30.0, "Wall time after which planning stops.", "s", 0.001, 86400.0)
    recover: bool = setting(True, "After a stall, try other first guesses and the other solver.")
    oracle: Literal["tamvo", "mvo", "all"] = setting(
        "tamvo", "How index points are selected; all instantiates every point, as a plain MPCC."
    )
    spatial_disturbance: float = setting(
        0.01, "TAMVO's disturbance of each pose coordinate; 0 turns it off.", "rad, or object radii", 0.0, 0.5
    )
    time_smoothing: int = setting(1, "TAMVO shares points with this many steps either side.", "steps", 0, 100)
    cone_sides: int = setting(6, "Sides of the polyhedral friction cone in 3D.", "", 4, 64)
    max_outer_iterations: int = setting(60, "Outer iterations for one first guess.", "", 1, 10000)
    max_position_spread: float = setting(
        0.03,
        "A stroke whose spread is wider is not offered, unless it ends in the goal all the same.",
        "m",
        0.001,
        10.0,
    )
    max_orientation_spread: float = setting(0.5, "The same, for the object's orientation.", "rad", 0.01, 4.0)
    feed_forward: bool = setting(True, "Where the tool's stiffness is not given, feed a stroke's force forward.")
    manipulator_friction_share: float = setting(
        0.6, "Share of the manipulator's friction that a plan uses before it needs more.", "", 0.05, 1.0
    )
