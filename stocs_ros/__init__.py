"""Contact-rich manipulation planning with STOCS.

The names in `__all__` are the Python API, and are kept from release to release. Submodules are not.
Each name loads on first use, so importing the package is instant.
"""

from importlib import import_module
from typing import Any

_EXPORTS = {
    "errors": "InvalidInputError Status StocsError",
    "geometry.pose": "Pose",
    "geometry.mesh": "Mesh",
    "geometry.outline": "Outline",
    "geometry.shape": "Shape",
    "geometry.solids": "Box CloudSolid MeshSolid OutlineSolid Plane",
    "geometry.solids.grid": "GridSolid",
    "model.body": "Body",
    "model.manipulator": "Approach Manipulator ManipulatorContact TouchRegion",
    "model.robot": "Robot",
    "model.task": "Bounds Dynamics Friction Ranges Task",
    "model.goal": "Region",
    "model.gripper": "Grasp Gripper",
    "stocs.settings": "PlannerSettings",
    "model.plan": "Margins Plan Progress Stats",
    "model.step": "Contacts Fingertip Step",
    "model.stroke": "JointTrajectory Spread Stroke TimedPoses ToolTrajectory",
    "planning.planner": "plan",
    "planning.predictor": "predict",
    "perception.settings": "PerceptionSettings",
    "files.robot_file": "load_robot",
    "files.task_file": "load_task",
    "files.plan_file": "load_plan save_plan",
}
_MODULES = {name: module for module, names in _EXPORTS.items() for name in names.split()}
__all__ = sorted(_MODULES)


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
