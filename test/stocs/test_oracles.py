import numpy as np
import pytest
from box_tasks import about, push
from scipy.spatial.transform import Rotation

from stocs_ros.geometry.pose import Pose
from stocs_ros.geometry.solids import Box, Plane
from stocs_ros.geometry.trajectory import Trajectory
from stocs_ros.stocs.end_effector import ChosenPatch
from stocs_ros.stocs.index_set import IndexSet
from stocs_ros.stocs.oracles import select_index_points
from stocs_ros.stocs.problem import PreparedTask, Problem
from stocs_ros.stocs.settings import PlannerSettings

CORNERS = [(-0.05, -0.05), (0.05, -0.05), (0.05, 0.05), (-0.05, 0.05)]


def selected(tilts, table, **settings):
    """The bottom corners, by number, that are chosen at each step. Tilt k lowers corner k."""
    task = push(steps=len(tilts) - 1, environment=(table,))
    turns = [about([0, 0, 1], 0) if k is None else about([-CORNERS[k][1], CORNERS[k][0], 0], 2) for k in tilts]
    trajectory = Trajectory(np.tile([0, 0, 0.04], (len(tilts), 1)), Rotation.concatenate(turns))
    problem = Problem.nominal(PreparedTask(task), PlannerSettings(**settings), ChosenPatch.fixed_to_object(task, ()))
    points = select_index_points(problem, trajectory, IndexSet.join())
    at = [{tuple(point) for point in points.points[points.steps == t].round(6)} for t in range(len(tilts))]
    return [{k for k, corner in enumerate(CORNERS) if (*corner, -0.03) in found} for found in at]


@pytest.mark.parametrize("table", [Plane(), Box([1, 1, 0.1], Pose([0, 0, -0.05]))], ids=["hull", "tree"])
class TestOracles:
    def test_plain_tamvo_takes_each_steps_closest_point(self, table):
        assert selected([0, 1, 2, 3], table, spatial_disturbance=0, time_smoothing=0) == [{0}, {1}, {2}, {3}]

    def test_time_smoothing_shares_them_with_the_neighbours(self, table):
        assert selected([0, 1, 2, 3], table, spatial_disturbance=0) == [{0, 1}, {0, 1, 2}, {1, 2, 3}, {2, 3}]

    def test_mvo_shares_them_with_every_step(self, table):
        assert selected([0, 1, 2], table, oracle="mvo") == [{0, 1, 2}] * 3

    def test_spatial_disturbance_finds_the_whole_support_of_a_flat_face(self, table):
        assert selected([None, None], table, time_smoothing=0) == [{0, 1, 2, 3}] * 2
