"""Meshes, points, lines and text as RViz markers."""

from collections import Counter
from typing import Any

import numpy as np
from geometry_msgs.msg import Point
from numpy.typing import ArrayLike
from std_msgs.msg import ColorRGBA, Header
from visualization_msgs.msg import Marker, MarkerArray

from stocs_ros.geometry.arrays import Array, unit
from stocs_ros.geometry.mesh import Mesh
from stocs_ros.geometry.pose import Pose
from stocs_ros.ros.conversions.messages import floats, point_messages, pose_message, vector_message

THIN = 0.012  # of the object's size: the width of a line or a point
AXIS_LENGTH = 0.3  # of the object's size
SPACE_WIDTH = 0.4  # of the text's height. RViz 2 takes it from scale.x, and scatters the words if that is zero
# RViz warns of a scale on an axis that the marker's type does not use.
SCALE_AXES = {
    Marker.LINE_LIST: (1, 0, 0),
    Marker.LINE_STRIP: (1, 0, 0),
    Marker.POINTS: (1, 1, 0),
    Marker.TEXT_VIEW_FACING: (SPACE_WIDTH, 0, 1),
}
LIGHT, SHADES = unit((0.25, 0.5, 0.83)), np.linspace(0.5, 1, 16)


class MarkerFactory:
    """Makes markers in `frame`, for an object whose `size` is in metres.

    They are not stamped, so they are drawn with the latest transform however old the plan is.
    """

    def __init__(self, frame: str, size: float) -> None:
        self._header, self._size = Header(frame_id=frame), size
        self._vertices: dict[int, tuple[Mesh | Array, list[Point]]] = {}  # by the drawing's id, which it keeps alive

    def marker(
        self,
        name: str,
        colour: ArrayLike,
        *,
        width: float | None = None,
        pose: Pose | None = None,
        opacity: float = 1.0,
        **fields: Any,
    ) -> Marker:
        """`width`, a share of the object's size, is that of a line or a dot, or the height of text."""
        scale = np.ones(3) if width is None else np.full(3, width * self._size)
        scale *= SCALE_AXES.get(fields["type"], (1, 1, 1))
        return Marker(
            header=self._header,
            ns=name,
            pose=pose_message(pose or Pose()),
            scale=vector_message(scale),
            color=_colour(colour, opacity),
            **fields,
        )

    def axes(self, name: str, pose: Pose) -> Marker:
        ends = point_messages(np.stack([np.zeros((3, 3)), AXIS_LENGTH * self._size * np.eye(3)], axis=1))
        colours = [_colour(axis, 1.0) for axis in np.eye(3) for _ in range(2)]
        return self.marker(name, np.ones(3), type=Marker.LINE_LIST, width=THIN, points=ends, colors=colours, pose=pose)

    def balls(self, name: str, centres: Array, radius: float, colour: ArrayLike, opacity: float = 1.0) -> Marker:
        width, points = 2 * radius / self._size, point_messages(centres)
        return self.marker(name, colour, type=Marker.SPHERE_LIST, width=width, points=points, opacity=opacity)

    def drawing(self, name: str, drawing: Mesh | Array, pose: Pose, colour: ArrayLike, opacity: float) -> Marker:
        """A mesh, or points (N, 3)."""
        points = self._points(drawing)
        if not isinstance(drawing, Mesh):
            return self.marker(name, colour, type=Marker.POINTS, width=THIN, points=points, pose=pose)
        # RViz's own light leaves faces that look up or down black. Coloured vertices turn it off.
        shades = [_colour(share * np.asarray(colour), opacity) for share in SHADES]
        lit = np.abs(pose.rotate(drawing.face_normals) @ LIGHT)
        colours = [shades[i] for i in np.rint(lit * (len(SHADES) - 1)).astype(int).repeat(3)]
        return self.marker(name, colour, type=Marker.TRIANGLE_LIST, points=points, colors=colours, pose=pose)

    def replacing(self, markers: list[Marker]) -> MarkerArray:
        """These markers, in place of all earlier ones on their topic."""
        used: Counter[str] = Counter()
        for marker in markers:
            marker.id = used[marker.ns]
            used[marker.ns] += 1
        # RViz counts this one in its check for repeated names, so it takes the empty one.
        return MarkerArray(markers=[Marker(header=self._header, action=Marker.DELETEALL), *markers])

    def _points(self, drawing: Mesh | Array) -> list[Point]:
        if id(drawing) not in self._vertices:
            points = point_messages(drawing.vertices if isinstance(drawing, Mesh) else drawing)
            corners = [points[i] for i in drawing.faces.ravel()] if isinstance(drawing, Mesh) else points
            self._vertices[id(drawing)] = drawing, corners
        return self._vertices[id(drawing)][1]


def _colour(rgb: ArrayLike, opacity: float) -> ColorRGBA:
    red, green, blue = floats(rgb)
    return ColorRGBA(r=red, g=green, b=blue, a=opacity)
