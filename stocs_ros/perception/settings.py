"""Perception's settings."""

from stocs_ros.settings import SettingsGroup, setting


class PerceptionSettings(SettingsGroup):
    """How a capture becomes an object and its environment."""

    workspace_margin: float = setting(
        0.5, "The scene reaches at least this far from the start and the goal.", "m", 0.1, 2.0
    )
    object_reach: float = setting(0.1, "How far from the start position the object may be.", "m", 0.0, 1.0)
    contact_snap: float = setting(
        0.03, "How far a given manipulator contact may be moved to lie on the seen object.", "m", 0.0, 0.2
    )
    lean_on_neighbours: bool = setting(
        False, "Let a plan press the object against well-seen neighbours, as it may against walls."
    )
