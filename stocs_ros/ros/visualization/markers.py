"""A plan as RViz markers."""

from collections.abc import Iterator
from textwrap import fill, shorten

import numpy as np
from numpy.typing import ArrayLike
from visualization_msgs.msg import Marker, MarkerArray

from stocs_ros.geometry.arrays import Array, norm
from stocs_ros.geometry.pose import Pose
from stocs_ros.model.plan import Plan
from stocs_ros.model.step import Contacts, Step
from stocs_ros.model.stroke import Stroke
from stocs_ros.report.facts import headline
from stocs_ros.ros.conversions.messages import point_messages, vector_message
from stocs_ros.ros.visualization.display_data import DisplayData, Snapshot
from stocs_ros.ros.visualization.shapes import THIN, MarkerFactory

MAX_POSES = 4  # drawn along the path; the playback shows every step
MAX_ARROWS = 12  # of one kind at one step, the strongest first
FAINT_FORCE = 0.01  # of the weight: not drawn
STATUS_LENGTH, STATUS_COLUMNS = 200, 50  # characters

# Shares of the object's size.
DOT, STATUS_TEXT, STROKE_TEXT = 0.045, 0.12, 0.08
STATUS_HEIGHT, LABEL_HEIGHT, LABEL_STAGGER = 1.6, 0.7, 0.15
ARROW = np.array([0.025, 0.06, 0.09])  # the shaft's and the head's diameter, and the head's length
SHORT_ARROW = 8  # an arrow shorter than the size over this is also thinner

PATH_COLOURS = {True: ((0.08, 0.2, 0.65), (0.65, 0.85, 1.0)), False: ((0.4, 0.05, 0.05), (1.0, 0.65, 0.6))}
START, GOAL, OBSTACLE, PLAYBACK = (0.9, 0.9, 0.9), (0.2, 0.9, 0.3), (0.55, 0.55, 0.55), (1.0, 0.9, 0.6)
CONTACT, CONTACT_FORCE, MANIPULATOR_FORCE = (1.0, 0.9, 0.1), (1.0, 0.6, 0.1), (1.0, 0.15, 0.45)
TOOL, ARM, SPREAD = (1.0, 0.45, 0.7), (0.75, 0.8, 0.9), (0.3, 1.0, 1.0)
GRIPPER = (0.75, 0.5, 1.0)
FAINT, GHOST, VEILED, SOLID = 0.08, 0.3, 0.6, 1.0  # opacities


class PlanMarkers:
    """A plan of steps or of strokes, as one picture and as the frames of a playback."""

    def __init__(self, plan: Plan, data: DisplayData, frame: str) -> None:
        self._plan, self._data, self._make = plan, data, MarkerFactory(frame, data.size)
        steps = [*plan.steps, *(step for stroke in plan.strokes for step in stroke.steps)]
        strongest = norm(np.vstack([np.zeros(3), *(step.manipulator_contacts.forces for step in steps)])).max()
        self._metres_per_newton = data.size / max(strongest, data.weight / 2)

    @property
    def frames(self) -> int:
        """Of the playback."""
        if not self._plan.success:
            return 0
        return len(self._data.snapshots) if self._plan.strokes else len(self._plan.steps)

    def overview(self) -> MarkerArray:
        """The whole plan, in place of the last."""
        return self._make.replacing([*self._setting(), *self._path(), *self._strokes(), self._status()])

    def playback(self, index: int | None) -> MarkerArray:
        """One frame, in place of the last; for `None`, nothing."""
        if index is None:
            return self._make.replacing([])
        if self._plan.strokes:
            return self._make.replacing(list(self._snapshot(self._data.snapshots[index])))
        step = self._plan.steps[index]
        return self._make.replacing([*self._object("playback", step.pose, PLAYBACK, SOLID), *self._contacts(step)])

    def _setting(self) -> Iterator[Marker]:
        for name, pose, colour in ("start", self._data.start, START), ("goal", self._data.goal, GOAL):
            yield self._make.axes(name, pose)
            yield from self._object(name, pose, colour, FAINT)
        if grasp := self._plan.grasp:
            yield self._make.axes("grasp", grasp.pose)
            for part in self._data.gripper:
                yield self._make.drawing("grasp", part, grasp.pose, GRIPPER, VEILED)
        for obstacle in self._data.obstacles:
            yield self._make.drawing("obstacles", obstacle, Pose(), OBSTACLE, VEILED)

    def _path(self) -> Iterator[Marker]:
        steps, (dark, light) = self._plan.steps, np.array(PATH_COLOURS[self._plan.success])
        for share in np.linspace(0, 1, min(len(steps), MAX_POSES)):
            step = steps[round(share * (len(steps) - 1))]
            yield from self._object("object", step.pose, dark + share * (light - dark), GHOST)
            yield from self._contacts(step)

    def _strokes(self) -> Iterator[Marker]:
        strokes, (dark, light) = self._plan.strokes, np.array(PATH_COLOURS[self._plan.success])
        for number, stroke in enumerate(strokes, 1):
            path = point_messages(stroke.tool_trajectory.positions)
            yield self._make.marker("tool_path", TOOL, type=Marker.LINE_STRIP, width=THIN, points=path)
            yield from self._object(
                "ends", stroke.end, dark + number / len(strokes) * (light - dark), GHOST, stroke.moves
            )
            yield from self._spread(stroke)
            yield self._label(number, stroke)
            if stroke.steps:
                yield from self._contacts(stroke.steps[len(stroke.steps) // 2])

    def _spread(self, stroke: Stroke) -> Iterator[Marker]:
        """A ball for the centre of mass, and dots at the object's extremities, which also show the rotation."""
        centre = self._centre(stroke)
        if stroke.spread.position:
            yield self._make.balls("spread", centre, stroke.spread.position, SPREAD, VEILED)
        if stroke.scatter and not stroke.moves and len(self._data.extremities):
            dots = np.vstack([pose.apply(self._data.extremities) for pose in stroke.scatter])
            yield self._make.drawing("spread", dots, Pose(), SPREAD, SOLID)

    def _centre(self, stroke: Stroke) -> Array:
        return stroke.end.position if stroke.moves else stroke.end.apply(self._data.center_of_mass)

    def _label(self, number: int, stroke: Stroke) -> Marker:
        spread = f"{1e3 * stroke.spread.position:.0f} mm, {np.degrees(stroke.spread.orientation):.0f} deg"
        height = (LABEL_HEIGHT + LABEL_STAGGER * (number % 4)) * self._data.size  # ends are often close together
        above = Pose(self._centre(stroke) + [0, 0, height])
        text = f"{number} {stroke.kind}: {spread}"
        return self._make.marker(
            "strokes", START, type=Marker.TEXT_VIEW_FACING, width=STROKE_TEXT, text=text, pose=above
        )

    def _snapshot(self, snapshot: Snapshot) -> Iterator[Marker]:
        yield from self._object("playback", snapshot.object_pose, PLAYBACK, SOLID, self._plan.strokes[0].moves)
        yield self._make.balls("tool", snapshot.balls, self._data.tool_radius, TOOL)
        for mesh, pose in zip(self._data.links, snapshot.link_poses, strict=True):
            yield self._make.drawing("arm", mesh, pose, ARM, VEILED)

    def _contacts(self, step: Step) -> Iterator[Marker]:
        touching = step.environment_contacts.positions[self._loaded(step.environment_contacts)]
        if len(dots := np.vstack([touching, step.manipulator_contacts.positions])):
            yield self._make.balls("contacts", dots, DOT * self._data.size / 2, CONTACT)
        yield from self._arrows("contact_forces", step.environment_contacts, CONTACT_FORCE)
        yield from self._arrows("manipulator_forces", step.manipulator_contacts, MANIPULATOR_FORCE)

    def _arrows(self, name: str, contacts: Contacts, colour: ArrayLike) -> Iterator[Marker]:
        """A finger's force ends at its contact. A support's begins there, or the table would hide it."""
        for i in self._loaded(contacts)[:MAX_ARROWS]:
            shaft = self._metres_per_newton * contacts.forces[i]
            tail = contacts.positions[i] - (shaft if name == "manipulator_forces" else 0)
            arrow = self._make.marker(name, colour, type=Marker.ARROW, points=point_messages([tail, tail + shaft]))
            arrow.scale = vector_message(min(self._data.size, SHORT_ARROW * norm(shaft)) * ARROW)
            yield arrow

    def _loaded(self, contacts: Contacts) -> list[int]:
        strength = norm(contacts.forces)
        return [i for i in np.argsort(-strength) if strength[i] > FAINT_FORCE * self._data.weight]

    def _status(self) -> Marker:
        plan, data = self._plan, self._data
        if plan.success and (plan.steps or plan.strokes):
            length = f"{len(plan.strokes)} stroke(s)" if plan.strokes else f"{len(plan.steps) - 1} steps"
            text = f"success: {length}, {plan.stats.solver}, {plan.stats.setup_time + plan.stats.solve_time:.2f} s"
        else:
            text = fill(shorten(headline(plan), STATUS_LENGTH), STATUS_COLUMNS)
        above = Pose((data.start.position + data.goal.position) / 2 + [0, 0, STATUS_HEIGHT * data.size])
        colour = GOAL if plan.success else PATH_COLOURS[False][1]
        return self._make.marker(
            "status", colour, type=Marker.TEXT_VIEW_FACING, width=STATUS_TEXT, text=text, pose=above
        )

    def _object(self, name: str, pose: Pose, colour: ArrayLike, opacity: float, moves: str = "") -> Iterator[Marker]:
        if (body := self._data.neighbours.get(moves, self._data.body)) is not None:
            yield self._make.drawing(name, body, pose, colour, opacity)
