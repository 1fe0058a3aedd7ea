"""Whether the prediction lets a stroke be offered."""

import numpy as np
from scipy.spatial.transform import Rotation

from stocs_ros.geometry.arrays import norm
from stocs_ros.geometry.trajectory import Trajectory
from stocs_ros.mechanics.prediction import SPREAD_RANK, Prediction
from stocs_ros.mechanics.resting import resting_faces
from stocs_ros.mechanics.stepping.rollout import CENTRE, ORIENTATION
from stocs_ros.mechanics.support import farthest_points
from stocs_ros.model.stroke import Spread
from stocs_ros.model.task import Task
from stocs_ros.planning.strokes.sketch import RejectedError, Sketch, UnreliableError
from stocs_ros.stocs.settings import PlannerSettings

# How far the predicted end may be from the intended one: m, rad, and a further share of the way. A fall scatters more.
HELD_MISS = (0.005, np.radians(5), 0.2)
FALLING_MISS = (0.03, np.radians(20), 0.0)
QUICK_DRAWS = 6  # for choosing among sketches
OTHER_FACE = np.radians(12)
ROCKING = 0.003  # m that the centre of mass may drop without its being a fall
LARGE_OBJECT = 0.5  # m of radius, beyond which the limit on the spread grows with the object
CLEAR_OF_TOOL = 0.002  # m
# The test against loose things follows a few points of the object through a few poses of each draw.
BUMP_POINTS, BUMP_POSES = 80, 8
BUMP_GAP = 5e-4  # m; a smaller gap is a touch, if it has shrunk by as much


def require_following(prediction: Prediction, sketch: Sketch) -> None:
    """The nominal run must rest near the sketch's end, and on the same face."""
    if not prediction.nominal.at_rest:
        raise UnreliableError("the object would not come to rest on its support")
    end, target, body = prediction.end, sketch.end, prediction.task.body
    apart = float(norm(end.apply(body.center_of_mass) - target.apply(body.center_of_mass)))
    turn = float(norm(end.error_from(target)[1]))
    distance, angle, share = FALLING_MISS if sketch.follow_through else HELD_MISS
    travel = float(norm(sketch.trajectory.translations).sum())
    turning = float(norm(sketch.trajectory.rotations).sum())
    radius = resting_faces(body).radius
    tilt = norm(end.axes[2] - target.axes[2])
    way = share * (travel + radius * turning)
    if apart > distance + way or turn > angle + way / radius or tilt > OTHER_FACE:
        raise UnreliableError(
            f"the object would not follow the tool: it is predicted to end {1e3 * apart:.0f} mm and "
            f"{np.degrees(turn):.0f}° from where it should"
        )


def require_few_strays(prediction: Prediction, settings: PlannerSettings, order: list[int]) -> None:
    """Run the draws in this `order`, and stop once too many end far off. Those move to its front, for next time."""
    task, centre, strays = prediction.task, prediction.task.body.center_of_mass, list[tuple[float, float, int]]()
    for draws in np.reshape(order, (-1, 2)).tolist():
        for draw, end in zip(draws, map(prediction.last_pose, prediction.runs_of(draws)), strict=True):
            apart, turn = (
                norm(end.apply(centre) - prediction.end.apply(centre)),
                norm(end.error_from(prediction.end)[1]),
            )
            if _is_wide(Spread(float(apart), float(turn)), task, settings) and task.goal.excess(end) > 0:
                strays.append((float(apart), float(turn), draw))
        if len(strays) >= -SPREAD_RANK:
            order.sort(key=lambda draw: draw not in [stray[2] for stray in strays])
            raise _too_wide(Spread(*min(strays)[:2]))


def _is_wide(spread: Spread, task: Task, settings: PlannerSettings) -> bool:
    size = max(1.0, resting_faces(task.body).radius / LARGE_OBJECT)
    return spread.position > size * settings.max_position_spread or spread.orientation > settings.max_orientation_spread


def _too_wide(spread: Spread) -> UnreliableError:
    size = f"{1e3 * spread.position:.0f} mm and {np.degrees(spread.orientation):.0f}°"
    return UnreliableError(f"the stroke's spread is too wide to be of use: {size}")


def require_reliable(prediction: Prediction, sketch: Sketch, settings: PlannerSettings) -> None:
    """No draw may drop off. Nine in ten must keep to the force limit, and end close together or in the goal."""
    task, runs, spread = prediction.task, prediction.runs, prediction.spread
    lowest = min(run.centres[-1, 2] for run in runs)
    fall = prediction.end.apply(task.body.center_of_mass)[2] - lowest
    if fall > resting_faces(task.body).radius:
        raise RejectedError("the object might drop off its support")
    if sum(not run.at_rest for run in runs) >= -SPREAD_RANK:
        raise RejectedError("the object might not come to rest")
    ups = Rotation.from_quat([run.record[-1, ORIENTATION] for run in runs]).inv().apply([0, 0, 1])
    may_tilt = sketch.follow_through or sketch.holds or prediction.may_roll
    if not may_tilt and norm(ups - prediction.end.axes[2]).max() > OTHER_FACE:
        raise UnreliableError("the stroke might tip the object over")
    if _is_wide(spread, task, settings) and sum(task.goal.excess(end) > 0 for end in prediction.ends) >= -SPREAD_RANK:
        raise _too_wide(spread)
    hand, peak = task.manipulator, np.sort([run.ball_forces.max() for run in runs])[SPREAD_RANK]
    if peak > hand.max_force:
        raise UnreliableError(
            f"the tool might press too hard: with {peak:.3g} N at a stiffness of {hand.tool_stiffness:g} N/m, over "
            f"max_force {hand.max_force:g} N"
        )
    _require_clear_of_loose_things(prediction)


def require_clear_end(prediction: Prediction) -> None:
    if not prediction.holds and prediction.final_tool_gap < CLEAR_OF_TOOL:
        raise RejectedError("the object would still lean on the tool after its retreat")


def _require_clear_of_loose_things(prediction: Prediction) -> None:
    """Where the object starts against one, it may not come nearer than it was."""
    loose, hull = [solid for solid in prediction.task.environment if solid.loose], resting_faces(prediction.task.body)
    poses = np.vstack(
        [run.record[np.linspace(0, len(run.record) - 1, BUMP_POSES).astype(int)] for run in prediction.runs]
    )
    loose = [solid for solid in loose if solid.distance(poses[:, CENTRE]).min() < hull.radius + BUMP_GAP]
    if not loose:
        return
    corners = hull.points[::10][farthest_points(hull.points[::10], BUMP_POINTS)]
    points = Trajectory.from_quaternions(poses[:, CENTRE], poses[:, ORIENTATION]).track(corners)
    points = points.reshape(-1, BUMP_POSES, *points.shape[1:])
    for solid in loose:
        gaps = solid.distance(points.reshape(-1, 3)).reshape(points.shape[:3]).min(axis=2)
        if np.count_nonzero(gaps[:, 1:].min(axis=1) < np.minimum(BUMP_GAP, gaps[:, 0] - BUMP_GAP)) > 1:
            raise RejectedError(f"the object might bump {solid.label}, which may be loose")
