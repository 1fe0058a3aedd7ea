"""From a request with captures to a task: observe, find the object, build its surroundings."""

from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple, Self

import numpy as np
from threadpoolctl import ThreadpoolController

from stocs_ros.errors import InvalidInputError, Status, StocsError
from stocs_ros.geometry.arrays import Array, Indices, norm
from stocs_ros.geometry.mesh import Mesh
from stocs_ros.geometry.pose import Pose
from stocs_ros.geometry.shape import Shape
from stocs_ros.geometry.solids import Plane, Solid, environment_distance
from stocs_ros.model.body import Body
from stocs_ros.model.goal import Region
from stocs_ros.model.request import Request
from stocs_ros.model.robot import Robot
from stocs_ros.model.task import Task
from stocs_ros.perception.adjustments import centred_on, settle_goal, snap_contacts
from stocs_ros.perception.capture.observation import Observation, format_position, no_support, observe
from stocs_ros.perception.clouds import search_tree, subsample
from stocs_ros.perception.scene.ground import NOISE_MULTIPLE, Ground
from stocs_ros.perception.scene.obstacles import Obstacle, find_obstacles, without_smears
from stocs_ros.perception.scene.scene import Scene
from stocs_ros.perception.scene.support import Support, find_support
from stocs_ros.perception.scene.unseen_walls import continuations
from stocs_ros.perception.segmentation.selection import find_object
from stocs_ros.perception.settings import PerceptionSettings
from stocs_ros.perception.shape.completion import complete, hidden_core, with_flat_face
from stocs_ros.perception.shape.registration import Fit, Model, Resting, locate
from stocs_ros.robot.fixtures import fixtures, with_fixtures

LONGEST_MOVE = 2.0  # m; no depth camera shows a longer way well
LEAST_MATCHED = 0.6  # share of the seen points that lie on a model that fits
MOST_SEEN_THROUGH = 0.3  # share of such a model
ON_SURFACE = 0.005  # m within which a point is on a surface, given the noise of both
LEAST_TIP = np.cos(np.radians(20))  # between the support's normals at the start and at a goal that is tipped
ROUGH_BACK = 0.02  # m by which the guessed back may be too deep
MOST_ON_WALL = 0.2  # share of the object's points; if more lie along a wall, the object is thin and they are its own
ON_FIXTURE, MOSTLY_FIXTURE = 0.01, 0.95  # m, and the share of an obstacle's points that lie so near to one
NEIGHBOUR = "the neighbour"  # how the name of one begins
MOST_SHOWN = 20_000
DEEPEST_BACK = 0.2  # m beyond its seen points that an object is ever completed
SHOWN_SPACING = 0.008  # m between the points that picture a solid


class _Look(NamedTuple):
    """An observation, the ground in it, the indices of the object's points, and what `find_obstacles` needs."""

    observation: Observation
    ground: Ground
    indices: Indices
    travel: Array
    lean_on_neighbours: bool

    @property
    def seen(self) -> Array:
        return self.observation.points[self.indices]

    def obstacles(self, occupied: Array) -> tuple[Obstacle, ...]:
        """Everything but the object, clear of the world points that it has `occupied`."""
        is_object = np.zeros(len(self.observation.points), bool)
        is_object[self.indices] = True
        return find_obstacles(self.observation, self.ground, occupied, self.travel, is_object, self.lean_on_neighbours)

    def without_noise_of(self, obstacles: tuple[Obstacle, ...]) -> Self:
        """Less the points in a crease that are within the noise of a wall, into which a camera blends the object."""
        seen, noise = self.seen, NOISE_MULTIPLE * self.ground.noise
        walls = [obstacle for obstacle in obstacles if not obstacle.loose and obstacle.may_reach(seen, noise)]
        on_wall = self.observation.creases[self.indices] & (environment_distance(walls, seen) < noise)
        return self if on_wall.mean() > MOST_ON_WALL else self._replace(indices=self.indices[~on_wall])


# The arrays are small: more threads only wait for each other, and for long on a busy machine.
@ThreadpoolController().wrap(limits=1)
def perceive(request: Request, settings: PerceptionSettings | None = None) -> tuple[Task, Scene]:
    """Turn a request's captures into a task.

    Args:
        request: It has captures. Its shape, if it has one, is registered; otherwise the seen side is completed.
        settings: The default is `PerceptionSettings()`.

    Returns:
        The task, whose environment is the support, the seen obstacles and then the given solids, and world
        points that picture it.

    Raises:
        StocsError: If the captures are unusable or do not show the object clearly, or if the goal or a contact
            does not fit what they show. Its status says which.
    """
    settings = settings or PerceptionSettings()
    if request.planar:
        raise InvalidInputError("a camera scene is three-dimensional, so its task cannot be planar")
    request = with_fixtures(request)
    start, goal, fit = request.start, request.goal, None
    known = None if request.shape is None else _body(request, request.shape)
    centre = np.zeros(3) if known is None else known.center_of_mass
    look = _look(request, centre, settings)
    observation, ground = look.observation, look.ground

    if known is None:
        obstacles = look.obstacles(np.vstack([look.seen, hidden_core(observation, ground, look.seen)]))
        look = look.without_noise_of(obstacles)
        shape = _complete(request, look, obstacles)
        assert shape.seen is not None
        obstacles = without_smears(obstacles, observation, shape.points[~shape.seen])
        body, surface = _body(request, shape.transformed(start.pose.inverse())), shape.points
    else:
        model = Model(known.shape)
        fit = locate(model, centre, look.seen, start.pose, observation, ground)
        _require_match(fit, model, observation)
        goal = settle_goal(goal, start.pose, fit.pose, Resting(known.shape.points, centre, ground))
        start, surface = centred_on(start, fit.pose), fit.pose.apply(known.shape.points)
        body = _body(request, replace(known.shape, seen=np.abs(observation.clearance(surface)) < ON_SURFACE))
        obstacles = look.obstacles(surface)

    described = fixtures(request.robot) if request.robot else ()
    described += tuple(solid for solid in request.environment if solid.movable)
    obstacles = tuple(each.clear_of(surface) for each in obstacles if not _shows(each, described, ground))
    if request.robot and not all(obstacle.loose for obstacle in obstacles):
        obstacles += _unseen_walls(
            request.robot, look, obstacles, np.vstack([surface, goal.pose.apply(body.shape.points)])
        )
    support = find_support(observation, ground, surface)
    _require_support(support, obstacles + request.environment, body, goal)
    motion = replace(
        request,
        start=start,
        goal=goal,
        environment=(support, *with_leave(request, obstacles), *request.environment),
        manipulator=snap_contacts(request.manipulator, body.shape, settings.contact_snap),
    )
    assert body.shape.seen is not None
    guessed, model_fit = surface[~body.shape.seen], None if fit is None else fit.error
    scene = Scene(look.seen, guessed, environment_points(support, obstacles), model_fit)
    return Task(body=body, **motion.motion_fields()), scene


def with_leave(request: Request, obstacles: Iterable[Obstacle]) -> list[Obstacle]:
    """The obstacles, with the loose neighbours among them movable if the request allows that."""
    return [
        replace(each, movable=True)
        if request.move_neighbours and each.loose and each.name.startswith(NEIGHBOUR)
        else each
        for each in obstacles
    ]


def environment_points(support: Support, obstacles: tuple[Obstacle, ...]) -> Array:
    """World points on the solids, to show a user what the planner avoids."""
    if not obstacles:
        return support.top()
    corners = np.vstack([obstacle.mesh.triangles for obstacle in obstacles]).reshape(-1, 3)
    skin = Mesh(corners, np.arange(len(corners)).reshape(-1, 3))
    on_skin, _ = skin.sample(1 + min(int(norm(skin.area_vectors).sum() / SHOWN_SPACING**2), MOST_SHOWN))
    return np.vstack([support.top(), on_skin, *(obstacle.seen for obstacle in obstacles)])


def _look(request: Request, centre: Array, settings: PerceptionSettings) -> _Look:
    """Observe the workspace, and find the object whose middle is `centre` in its own frame."""
    start = request.start.pose.apply(centre)
    travel = request.goal.pose.apply(centre) - start
    # A goal too far off for one camera's scene ends up beyond the support, and is refused as that.
    radius = min(float(norm(travel)), LONGEST_MOVE) + settings.workspace_margin
    try:
        observation = observe(request.captures, start, radius)
        ground, indices = find_object(observation, start, settings.object_reach, best_guess=request.shape is not None)
        return _Look(observation, ground, indices, travel, settings.lean_on_neighbours)
    except StocsError as error:
        if error.status == Status.OBJECT_NOT_FOUND and all(_looks_along_x(c.points) for c in request.captures):
            raise no_support(start, "the capture's points lie along the x axis of their frame") from None
        raise


def _looks_along_x(points: Array) -> bool:
    """Whether a cloud is in a camera's body frame, and not in its optical frame."""
    x, _, z = subsample(points.reshape(-1, 3), 2000).T
    return bool(np.sum(x > np.abs(z)) > 2 * np.sum(z > np.abs(x)))


def _complete(request: Request, look: _Look, obstacles: tuple[Obstacle, ...]) -> Shape:
    """The object's whole shape in the world. What is guessed of it stays out of the obstacles."""
    observation, ground, indices = look.observation, look.ground, look.indices
    start = request.start.pose
    sample = subsample(look.seen, 300)
    solids = (*(obstacle for obstacle in obstacles if obstacle.may_reach(sample, DEEPEST_BACK)), *request.environment)
    given_centre = None if request.center_of_mass is None else start.apply(request.center_of_mass)
    shape = complete(observation, ground, indices, solids, given_centre, request.in_strokes)
    if bound := _goal_bound(shape, ground, start, request.goal):
        shape = complete(observation, ground, indices, (*solids, bound), given_centre, request.in_strokes)
    up_at_goal = (start @ request.goal.pose.inverse()).rotate(ground.normal)
    rests_there = request.in_strokes and not request.hold
    return with_flat_face(shape, up_at_goal) if rests_there and up_at_goal @ ground.normal < LEAST_TIP else shape


def _shows(obstacle: Obstacle, described: tuple[Solid, ...], ground: Ground) -> bool:
    """Whether it is only the camera's view of a solid whose true shape is known. A flat thing on a table is not."""
    if not described or not len(obstacle.seen):
        return False
    near = np.minimum(ON_FIXTURE, ground.local(obstacle.seen)[:, 2] / 2)
    return bool(np.mean(environment_distance(described, obstacle.seen) < near) > MOSTLY_FIXTURE)


def _unseen_walls(robot: Robot, look: _Look, obstacles: tuple[Obstacle, ...], occupied: Array) -> tuple[Obstacle, ...]:
    from stocs_ros.robot.kinematics import Kinematics  # Drake takes a moment to import
    from stocs_ros.robot.volume import ArmVolume

    arm, object_points = ArmVolume(Kinematics(robot)), search_tree(subsample(occupied, 2000))

    def to_known(points: Array) -> Array:
        to_arm = arm.distance(points, arm.kinematics.present, within=DEEPEST_BACK)
        return np.minimum(to_arm, object_points.query(points)[0])

    return tuple(continuations(obstacles, look.observation, look.ground, to_known))


def _body(request: Request, shape: Shape) -> Body:
    return Body(shape, request.mass, request.center_of_mass, request.inertia)


def _goal_bound(shape: Shape, ground: Ground, start: Pose, goal: Region) -> Plane | None:
    """The support as a tipped goal meets it, if it cuts only a little that was guessed: the goal is the better word."""
    assert shape.seen is not None
    goal_to_start, room = start @ goal.pose.inverse(), goal.position_tolerance[2]
    bound = Plane(goal_to_start.apply(ground.frame.position), goal_to_start.rotate(ground.normal))
    depth = -bound.distance(shape.points)
    guessed_too_deep = depth[shape.seen].max(initial=0) < ON_SURFACE and room < depth.max() < ROUGH_BACK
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


def _require_support(support: Support, others: tuple[Solid, ...], body: Body, goal: Region) -> None:
    """Refuse a goal whose centre of mass is past the edge, unless something else there may carry or block it."""
    centre = goal.pose.apply(body.center_of_mass)
    (beyond,), _ = support.edge_distance(support.ground.local(centre[None]))
    if beyond > goal.position_tolerance.max():
        if environment_distance(others, goal.pose.apply(subsample(body.shape.points, 2000))).min() < ON_SURFACE:
            return
        raise StocsError(
            Status.GOAL_OFF_SUPPORT,
            f"at the goal the object's centre of mass, {format_position(centre)}, is {1e3 * beyond:.0f} mm beyond "
            "the edge of the support as far as the camera saw it; move the goal onto the support, or the camera to "
            "show more",
        )
