"""From a request with captures to a task: observe, find the object, build its surroundings."""

from dataclasses import replace

import numpy as np
from scipy.spatial.transform import Rotation
from threadpoolctl import ThreadpoolController

from stocs_ros.errors import InvalidInputError, Status, StocsError
from stocs_ros.geometry.arrays import Array, Indices, norm
from stocs_ros.geometry.mesh import Mesh
from stocs_ros.geometry.pose import Pose
from stocs_ros.geometry.shape import Shape
from stocs_ros.geometry.solids import Plane, Solid, environment_distance
from stocs_ros.model.body import Body
from stocs_ros.model.manipulator import Manipulator, ManipulatorContact
from stocs_ros.model.request import Request
from stocs_ros.model.task import Region, Task
from stocs_ros.perception.capture.observation import Observation, format_position, no_support, observe
from stocs_ros.perception.clouds import subsample
from stocs_ros.perception.scene.ground import Ground
from stocs_ros.perception.scene.obstacles import Obstacle, find_obstacles
from stocs_ros.perception.scene.scene import Scene
from stocs_ros.perception.scene.segmentation import find_object
from stocs_ros.perception.scene.support import Support, find_support
from stocs_ros.perception.settings import PerceptionSettings
from stocs_ros.perception.shape.completion import complete, hidden_core
from stocs_ros.perception.shape.registration import Fit, Model, Resting, locate

LONGEST_MOVE = 2.0  # m
LEAST_MATCHED = 0.6
MOST_SEEN_THROUGH = 0.3
ROUGH_HEIGHT = 0.01  # m by which a goal meant to touch the support may miss it
LEAST_TIP = np.cos(np.radians(20))
ROUGH_BACK = 0.02  # m by which the guessed back may be too deep
ON_SOMETHING = 0.005
SHOWN_SPACING = 0.008


# The arrays are small: more threads only wait for each other, and for long on a busy machine.
@ThreadpoolController().wrap(limits=1)
def perceive(request: Request, settings: PerceptionSettings | None = None) -> tuple[Task, Scene]:
    """The task that the request's captures show, and points that picture it. Raises `StocsError`."""
    settings = settings or PerceptionSettings()
    if request.planar:
        raise InvalidInputError("a camera scene is three-dimensional, so its task cannot be planar")
    start, goal, fit = request.start, request.goal, None
    known = None if request.shape is None else _body(request, request.shape)
    centre = np.zeros(3) if known is None else known.center_of_mass
    travel = goal.pose.apply(centre) - start.pose.apply(centre)
    observation, ground, indices = _look(request, start.pose.apply(centre), travel, settings)
    seen, is_object = observation.points[indices], np.bincount(indices, minlength=len(observation.points)) > 0

    if known is None:
        occupied = np.vstack([seen, hidden_core(observation, ground, seen)])
        obstacles = find_obstacles(observation, ground, occupied, travel, is_object)
        given_centre = None if request.center_of_mass is None else start.pose.apply(request.center_of_mass)
        shape = complete(observation, ground, indices, obstacles + request.environment, given_centre)
        if bound := _goal_bound(shape, ground, start.pose, goal):
            shape = complete(observation, ground, indices, (*obstacles, *request.environment, bound), given_centre)
        body, surface = _body(request, _moved(shape, start.pose.inverse())), shape.points
        obstacles = tuple(obstacle.clear_of(surface) for obstacle in obstacles)
    else:
        model = Model(known.shape)
        fit = locate(model, centre, seen, start.pose, observation, ground)
        _require_match(fit, model, observation)
        goal = _settled_goal(goal, start.pose, fit.pose, Resting(known.shape.points, centre, ground))
        start, surface = _at(start, fit.pose), fit.pose.apply(known.shape.points)
        body = _body(request, replace(known.shape, seen=np.abs(observation.clearance(surface)) < 0.005))
        obstacles = find_obstacles(observation, ground, surface, travel, is_object)

    support = find_support(observation, ground, surface)
    _require_support(support, obstacles + request.environment, body, goal)
    motion = replace(
        request,
        start=start,
        goal=goal,
        environment=(support, *obstacles, *request.environment),
        manipulator=_snapped(request.manipulator, body.shape, settings.contact_snap),
    )
    assert body.shape.seen is not None
    scene = Scene(
        seen, surface[~body.shape.seen], environment_points(support, obstacles), None if fit is None else fit.error
    )
    return Task(body=body, **motion.motion_fields()), scene


def environment_points(support: Support, obstacles: tuple[Obstacle, ...]) -> Array:
    """World points on the solids, to show a user what the planner avoids."""
    parts = [support.top()]
    for obstacle in obstacles:
        parts += [obstacle.seen, obstacle.skin(SHOWN_SPACING)]
    return np.vstack(parts)


def _look(
    request: Request, start: Array, travel: Array, settings: PerceptionSettings
) -> tuple[Observation, Ground, Indices]:
    # A goal too far off for one camera's scene ends up beyond the support, and is refused as that.
    radius = min(float(norm(travel)), LONGEST_MOVE) + settings.workspace_margin
    try:
        observation = observe(request.captures, start, radius)
        return observation, *find_object(observation, start, settings.object_reach)
    except StocsError as error:
        if error.status == Status.OBJECT_NOT_FOUND and all(_looks_along_x(c.points) for c in request.captures):
            raise no_support(start, "the capture's points lie along the x axis of their frame") from None
        raise


def _looks_along_x(points: Array) -> bool:
    x, _, z = subsample(points.reshape(-1, 3), 2000).T
    return bool(np.sum(x > np.abs(z)) > 2 * np.sum(z > np.abs(x)))


def _body(request: Request, shape: Shape) -> Body:
    return Body(shape, request.mass, request.center_of_mass, request.inertia)


def _moved(shape: Shape, pose: Pose) -> Shape:
    mesh: Mesh | None = shape.mesh and shape.mesh.transformed(pose)
    return replace(shape, points=pose.apply(shape.points), normals=pose.rotate(shape.normals), mesh=mesh)


def _at(region: Region, pose: Pose) -> Region:
    return Region(pose, region.position_tolerance, region.orientation_tolerance)


def _goal_bound(shape: Shape, ground: Ground, start: Pose, goal: Region) -> Plane | None:
    """The support as a tipped goal meets it, if it cuts only a little that was guessed: the goal is the better word."""
    assert shape.seen is not None
    goal_to_start, room = start @ goal.pose.inverse(), goal.position_tolerance[2]
    bound = Plane(goal_to_start.apply(ground.frame.position), goal_to_start.rotate(ground.normal))
    depth = -bound.distance(shape.points)
    guessed_too_deep = depth[shape.seen].max(initial=0) < ON_SOMETHING and room < depth.max() < ROUGH_BACK
    return bound if guessed_too_deep and bound.normal @ ground.normal < LEAST_TIP else None


def _require_match(fit: Fit, model: Model, observation: Observation) -> None:
    seen_through = float(observation.is_empty(fit.pose.apply(model.points)).mean())
    if fit.matched < LEAST_MATCHED or seen_through > MOST_SEEN_THROUGH:
        raise StocsError(
            Status.OBJECT_NOT_FOUND,
            f"the model does not fit the thing at {format_position(observation.centre)}: {fit.matched:.0%} of the "
            f"seen points lie on it ({1e3 * fit.error:.0f} mm RMS), and the camera saw through {seen_through:.0%} of "
            "it; check the model, its scale and the start pose",
        )


def _settled_goal(goal: Region, rough: Pose, settled: Pose, resting: Resting) -> Region:
    """The goal of a registered model: as given, but for an error of height or tilt that it plainly inherited."""
    up = resting.ground.normal
    shift, turn = goal.pose.error_from(rough)
    if abs(shift @ up) < 0.002 + 0.02 * norm(shift) and norm(turn - (turn @ up) * up) < 0.02:
        # It slides from the rough start, so it takes the true start's tilt, and keeps its own place and heading.
        tilt = Rotation.align_vectors(up, (goal.pose.rotation * settled.rotation.inv()).apply(up))[0]
        return _at(goal, resting.lower(Pose(goal.pose.position, (tilt * goal.pose.rotation).as_quat())))
    if goal.position_tolerance[2] / 2 < abs(resting.height(goal.pose)) < ROUGH_HEIGHT:
        return _at(goal, resting.lower(goal.pose))
    return goal


def _require_support(support: Support, others: tuple[Solid, ...], body: Body, goal: Region) -> None:
    """Refuse a goal whose centre of mass is past the edge, unless something else there may carry or block it."""
    centre = goal.pose.apply(body.center_of_mass)
    beyond = float(support.edge_distance(support.ground.local(centre[None]))[0][0])
    if beyond > goal.position_tolerance.max():
        if environment_distance(others, goal.pose.apply(subsample(body.shape.points, 2000))).min() < ON_SOMETHING:
            return
        raise StocsError(
            Status.GOAL_OFF_SUPPORT,
            f"at the goal the object's centre of mass, {format_position(centre)}, is {1e3 * beyond:.0f} mm beyond "
            "the edge of the support as far as the camera saw it; move the goal onto the support, or the camera to "
            "show more",
        )


def _snapped(manipulator: Manipulator, shape: Shape, limit: float) -> Manipulator:
    """The contacts moved onto the surface, to the side of a thin wall that their normals press on."""
    contacts = []
    for i, contact in enumerate(manipulator.contacts):
        away = norm(shape.points - contact.position)
        pressed = np.where(shape.normals @ contact.normal < -0.3, away, np.inf)
        nearest = pressed.argmin() if pressed.min() < limit else away.argmin()
        normal = shape.normals[nearest]
        on_tangent = contact.position - ((contact.position - shape.points[nearest]) @ normal) * normal
        position = shape.nearest(on_tangent[None])[0][0]
        if (moved := norm(position - contact.position)) > limit:
            raise InvalidInputError(
                f"manipulator.contacts[{i}] is {1e3 * moved:.0f} mm from the object that the camera sees, more than "
                f"contact_snap ({1e3 * limit:g} mm); the nearest surface point is {position.round(4).tolist()} in "
                "the object frame"
            )
        contacts.append(ManipulatorContact(position, contact.normal))
    return replace(manipulator, contacts=tuple(contacts))
