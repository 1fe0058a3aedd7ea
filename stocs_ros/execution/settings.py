"""The settings of live goals, and of the loop that moves an arm."""

from stocs_ros.settings import SettingsGroup, setting
from stocs_ros.stocs.settings import SolverName

LIVE_SOLVER: SolverName = "sqp"


class LiveSettings(SettingsGroup):
    patience: float = setting(
        5.0, "How long a live goal may be without a valid plan before it aborts.", "s", 0.0, 86400.0
    )
    camera_silence: float = setting(
        1.0, "A live plan is withdrawn when no frame has arrived for this long.", "s", 0.01, 3600.0
    )
    replan_time_limit: float = setting(
        2.0, "A live plan is withdrawn when the search for its successor takes longer.", "s", 0.001, 3600.0
    )
    robot_reach: float = setting(
        0.06, "A new thing that comes this near the planned fingertip is taken for the robot.", "m", 0.0, 1.0
    )


class MoveSettings(SettingsGroup):
    speed_scale: float = setting(1.0, "The share of the planned speed at which the arm moves.", "", 0.01, 1.0)
    send_efforts: bool = setting(
        False, "The controller takes efforts, so forces may be fed forward. Otherwise set points carry them."
    )
    arm_padding: float = setting(0.015, "Points this near to the arm's model are taken for the arm.", "m", 0.0, 0.2)
    calibration_tolerance: float = setting(
        0.015, "The arm does not move if a camera sees it further than this from its model.", "m", 0.001, 1.0
    )
    stray_distance: float = setting(
        0.015, "A stroke is stopped when the object is this far outside its predicted spread.", "m", 0.001, 1.0
    )
    stalled_strokes: int = setting(
        8, "The goal ends after this many strokes in a row that bring the object no nearer.", "", 1, 100
    )
