"""Perception's settings."""

from stocs_ros.settings import SettingsGroup, setting


class PerceptionSettings(SettingsGroup):
    workspace_margin: float = setting(
        0.5, "Points farther than this from the start and goal are ignored.", "m", 0.1, 5.0
    )
