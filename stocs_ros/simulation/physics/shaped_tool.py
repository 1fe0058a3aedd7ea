"""A shaped tool in MuJoCo: at every tick, balls are put inside it wherever it is about to touch something."""

import numpy as np

from stocs_ros.geometry.arrays import norm
from stocs_ros.geometry.pose import Pose
from stocs_ros.geometry.solids import environment_distance
from stocs_ros.mechanics.collision_model import object_surface, tool_surface
from stocs_ros.mechanics.stepping.contacts import ball_neighbours, find_touches
from stocs_ros.model.task import Task
from stocs_ros.model.tool import Spheres

OBJECT_BALLS, ENVIRONMENT_BALLS = 16, 4
DISTINCT = 0.002  # m between two balls


class ShapedTool:
    def __init__(self, task: Task) -> None:
        self._task, self._corners = task, task.manipulator.tool.corners
        self._object, self._tool = object_surface(task.body, None), tool_surface(task.manipulator.tool)
        self._near = ball_neighbours(self._object, self._tool)

    def balls(self, tool_pose: Pose, object_pose: Pose) -> Spheres:
        """In the tool frame: the places nearest to the object, and the corners nearest to the environment."""
        near, (corners, radii) = self._near, self._corners
        matrix, axes = (tuple(map(tuple, pose.rotation.as_matrix())) for pose in (object_pose, tool_pose))
        origin = tuple(tool_pose.position - object_pose.apply(self._task.body.center_of_mass))
        count = find_touches(self._object, self._tool, self._tool.radii, near, matrix, origin, axes)
        places, chosen = near.found[:count, :3], list[int]()
        for row in near.found[:count, -1].argsort():
            if len(chosen) < OBJECT_BALLS and norm(places[chosen] - places[row]).min(initial=np.inf) > DISTINCT:
                chosen.append(row)
        gaps = environment_distance(self._task.environment, tool_pose.apply(corners)) - radii
        lowest = gaps.argsort()[:ENVIRONMENT_BALLS]
        sizes = np.append(self._tool.radii[near.slots[chosen] // 2], radii[lowest])
        return Spheres(np.vstack([places[chosen], corners[lowest]]), sizes)
