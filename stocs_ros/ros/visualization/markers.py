"""A plan as RViz markers."""

from collections import Counter
from collections.abc import Iterator
from textwrap import fill, shorten
from typing import Any

import numpy as np
from geometry_msgs.msg import Point
from numpy.typing import ArrayLike
from std_msgs.msg import ColorRGBA, Header
from visualization_msgs.msg import Marker, MarkerArray

from stocs_ros.geometry.arrays import Array, norm, unit
from stocs_ros.geometry.mesh import Mesh
from stocs_ros.geometry.pose import Pose
from stocs_ros.model.plan import Plan
from stocs_ros.model.step import Contacts, Step
from stocs_ros.report.facts import headline
from stocs_ros.ros.conversions.messages import floats, point_messages, pose_message, vector_message
from stocs_ros.ros.visualization.display_data import DisplayData

MAX_POSES = 4  # drawn along the path; the playback shows every step
MAX_ARROWS = 12  # of one kind at one step, the strongest first
FAINT_FORCE = 0.01  # of the weight: not drawn

SPACE_WIDTH = 0.4  # of the text's height. RViz 2 takes it from scale.x, and scatters the words if that is zero
# RViz warns of a scale on an axis that the marker's type does not use.
SCALE_AXES = {Marker.LINE_LIST: (1, 0, 0), Marker.POINTS: (1, 1, 0), Marker.TEXT_VIEW_FACING: (SPACE_WIDTH, 0, 1)}

LIGHT, SHADES = unit((0.25, 0.5, 0.83)), np.linspace(0.5, 1, 16)
PATH_COLOURS = {True: ((0.08, 0.2, 0.65), (0.65, 0.85, 1.0)), False: ((0.4, 0.05, 0.05), (1.0, 0.65, 0.6))}
START, GOAL, OBSTACLE, PLAYBACK = (0.9, 0.9, 0.9), (0.2, 0.9, 0.3), (0.55, 0.55, 0.55), (1.0, 0.9, 0.6)
CONTACT, CONTACT_FORCE, MANIPULATOR_FORCE = (1.0, 0.9, 0.1), (1.0, 0.6, 0.1), (1.0, 0.15, 0.45)


class PlanMarkers:
    """Markers are not stamped, so they are drawn with the latest transform however old the plan is."""

    def __init__(self, plan: Plan, display_data: DisplayData, frame: str) -> None:
        self._plan, self._data, self._header = plan, display_data, Header(frame_id=frame)
        self._body_points = [] if display_data.body is None else _vertices(display_data.body)
        forces = [step.manipulator_contacts.forces for step in plan.steps]
        strongest = norm(np.vstack([np.zeros(3), *forces])).max()
        self._metres_per_newton = display_data.size / max(strongest, display_data.weight / 2)

    @property
    def frames(self) -> int:
        """Of the playback."""
        return len(self._plan.steps) if self._plan.success else 0

    def overview(self) -> MarkerArray:
        """The whole plan, in place of the last."""
        return self._replacing([*self._setting(), *self._path(), self._status()])

    def playback(self, index: int | None) -> MarkerArray:
        """One step, in place of the last; for `None`, nothing."""
        if index is None:
            return self._replacing([])
        step = self._plan.steps[index]
        return self._replacing([*self._object("playback", step.pose, PLAYBACK, 1.0), *self._contacts(step)])

    def _setting(self) -> Iterator[Marker]:
        for name, pose, colour in ("start", self._data.start, START), ("goal", self._data.goal, GOAL):
            ends = point_messages(np.stack([np.zeros((3, 3)), 0.3 * self._data.size * np.eye(3)], axis=1))
            axes = [_colour(axis, 1.0) for axis in np.eye(3) for _ in range(2)]
            yield self._marker(name, colour, type=Marker.LINE_LIST, width=0.012, points=ends, colors=axes, pose=pose)
            yield from self._object(name, pose, colour, 0.08)
        for obstacle in self._data.obstacles:
            yield self._drawing("obstacles", obstacle, _vertices(obstacle), Pose(), OBSTACLE, 0.6)

    def _path(self) -> Iterator[Marker]:
        steps, (dark, light) = self._plan.steps, np.array(PATH_COLOURS[self._plan.success])
        for share in np.linspace(0, 1, min(len(steps), MAX_POSES)):
            step = steps[round(share * (len(steps) - 1))]
            yield from self._object("object", step.pose, dark + share * (light - dark), 0.3)
            yield from self._contacts(step)

    def _contacts(self, step: Step) -> Iterator[Marker]:
        touching = step.environment_contacts.positions[self._loaded(step.environment_contacts)]
        if len(dots := np.vstack([touching, step.manipulator_contacts.positions])):
            yield self._marker("contacts", CONTACT, type=Marker.SPHERE_LIST, width=0.045, points=point_messages(dots))
        yield from self._arrows("contact_forces", step.environment_contacts, CONTACT_FORCE)
        yield from self._arrows("manipulator_forces", step.manipulator_contacts, MANIPULATOR_FORCE)

    def _arrows(self, name: str, contacts: Contacts, colour: ArrayLike) -> Iterator[Marker]:
        """A finger's force ends at its contact. A support's begins there, or the table would hide it."""
        for i in self._loaded(contacts)[:MAX_ARROWS]:
            shaft = self._metres_per_newton * contacts.forces[i]
            tail = contacts.positions[i] - (shaft if name == "manipulator_forces" else 0)
            arrow = self._marker(name, colour, type=Marker.ARROW, points=point_messages([tail, tail + shaft]))
            arrow.scale = vector_message(min(self._data.size, 8 * norm(shaft)) * np.array([0.025, 0.06, 0.09]))
            yield arrow

    def _loaded(self, contacts: Contacts) -> list[int]:
        strength = norm(contacts.forces)
        return [i for i in np.argsort(-strength) if strength[i] > FAINT_FORCE * self._data.weight]

    def _status(self) -> Marker:
        plan, display_data = self._plan, self._data
        if plan.success and plan.steps:
            took = plan.stats.setup_time + plan.stats.solve_time
            text = f"success: {len(plan.steps) - 1} steps, {plan.stats.solver}, {took:.2f} s"
        else:
            text = fill(shorten(headline(plan), 200), 50)
        above = Pose((display_data.start.position + display_data.goal.position) / 2 + [0, 0, 1.3 * display_data.size])
        colour = GOAL if plan.success else PATH_COLOURS[False][1]
        return self._marker("status", colour, type=Marker.TEXT_VIEW_FACING, width=0.12, text=text, pose=above)

    def _object(self, name: str, pose: Pose, colour: ArrayLike, opacity: float) -> Iterator[Marker]:
        if self._data.body is not None:
            yield self._drawing(name, self._data.body, self._body_points, pose, colour, opacity)

    def _drawing(
        self, name: str, drawing: Mesh | Array, points: list[Point], pose: Pose, colour: ArrayLike, opacity: float
    ) -> Marker:
        if not isinstance(drawing, Mesh):
            return self._marker(name, colour, type=Marker.POINTS, width=0.012, points=points, pose=pose)
        # RViz's own light leaves faces that look up or down black. Coloured vertices turn it off.
        shades = [_colour(share * np.asarray(colour), opacity) for share in SHADES]
        lit = np.abs(pose.rotate(drawing.face_normals) @ LIGHT)
        colours = [shades[i] for i in np.rint(lit * (len(SHADES) - 1)).astype(int).repeat(3)]
        return self._marker(name, colour, type=Marker.TRIANGLE_LIST, points=points, colors=colours, pose=pose)

    def _marker(
        self,
        name: str,
        colour: ArrayLike,
        *,
        width: float | None = None,
        pose: Pose | None = None,
        **fields: Any,
    ) -> Marker:
        """`width`, a share of the object's size, is that of a line or a dot, or the height of text."""
        scale = np.ones(3) if width is None else np.full(3, width * self._data.size)
        scale *= SCALE_AXES.get(fields["type"], (1, 1, 1))
        return Marker(
            header=self._header,
            ns=name,
            pose=pose_message(pose or Pose()),
            scale=vector_message(scale),
            color=_colour(colour, 1.0),
            **fields,
        )

    def _replacing(self, markers: list[Marker]) -> MarkerArray:
        used: Counter[str] = Counter()
        for marker in markers:
            marker.id = used[marker.ns]
            used[marker.ns] += 1
        # RViz counts this one in its check for repeated names, so it takes the empty one.
        return MarkerArray(markers=[Marker(header=self._header, action=Marker.DELETEALL), *markers])


def _vertices(drawing: Mesh | Array) -> list[Point]:
    if not isinstance(drawing, Mesh):
        return point_messages(drawing)
    points = point_messages(drawing.vertices)
    return [points[i] for i in drawing.faces.ravel()]


def _colour(rgb: ArrayLike, opacity: float) -> ColorRGBA:
    red, green, blue = floats(rgb)
    return ColorRGBA(r=red, g=green, b=blue, a=opacity)
