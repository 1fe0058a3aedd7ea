"""Finding upright, flat, fixed faces to pivot the object against."""

import numpy as np

from stocs_ros.geometry.arrays import Array, unit
from stocs_ros.geometry.solids import Solid, environment_distance
from stocs_ros.planning.strokes.coarse.floor import Floor, FloorMap, Wall, composed, rotated
from stocs_ros.planning.strokes.coarse.tipping import Tipping

WALL_SPACING = 0.05  # m between the places tried along a wall
PROBE_HEIGHT = 0.02  # m
FLATNESS = 0.002  # m
UPRIGHT = np.sin(np.radians(4))
WIDEST_PIVOT_GAP, WIDEST_PIVOT_TURN = 0.05, 0.3  # from within these, the wall squares the object as it is pushed
FRONT_SHARE = 0.8  # of the way to the object's front, from where a wall is sought: a point in the wall would find none


def walls_near(floor: Floor, environment: tuple[Solid, ...], places: Array) -> list[Wall]:
    """The upright face nearest to each of `places` (N, 2), where there is one, without repeats."""
    fixed = [solid for solid in environment if not solid.loose]
    points = floor.world(places, PROBE_HEIGHT)
    least, feet, normals = np.full(len(points), np.inf), np.zeros((len(points), 2)), np.zeros((len(points), 2))
    for solid in fixed if len(points) else ():
        distances, outward = solid.probe(points)
        nearer = (np.abs(outward @ floor.normal) < UPRIGHT) & (distances > 0) & (distances < least)
        least[nearer], normals[nearer] = distances[nearer], unit(outward[nearer] @ floor.axes[:2].T)
        feet[nearer] = places[nearer] - distances[nearer, None] * normals[nearer]
    rows = np.flatnonzero(np.isfinite(least))
    keys = np.hstack([feet[rows] / WALL_SPACING, 2 * normals[rows]]).round() + 0.0
    return [Wall(feet[row], normals[row]) for row in rows[np.unique(keys, axis=0, return_index=True)[1]]]


def walls_on(floor: Floor, environment: tuple[Solid, ...], room: FloorMap) -> list[Wall]:
    beside = np.argwhere((room.clearance > room.cell) & (room.clearance < 3 * room.cell))
    return walls_near(floor, environment, room.origin + room.cell * beside)


def wall_ahead(floor: Floor, environment: tuple[Solid, ...], pose: Array, pivot: Tipping) -> Wall | None:
    """The wall against which the object can be pivoted from the planar `pose`."""
    front = composed(pose, np.append(FRONT_SHARE * pivot.reach * pivot.patch.axes[:2] @ pivot.forward, 0))
    for wall in walls_near(floor, environment, front[None, :2]):
        gap, turn = pivot.misalignment(pose, wall)
        if gap < WIDEST_PIVOT_GAP and abs(turn) < WIDEST_PIVOT_TURN:
            return wall if serves(floor, environment, wall, pivot, 0.0) else None
    return None


def serves(floor: Floor, environment: tuple[Solid, ...], wall: Wall, pivot: Tipping, slack: float) -> bool:
    """Whether the wall is flat, tall and wide enough for the pivot, with `slack` metres to either side."""
    height, right, left = pivot.wall_needed
    along = rotated(-wall.normal, np.pi / 2)
    places = wall.foot + np.outer(np.linspace(right - slack, left + slack, 5), along)
    points = np.vstack([floor.world(places, each) for each in (min(PROBE_HEIGHT, height / 2), height)])
    points = points + FLATNESS * 2 * wall.normal @ floor.axes[:2]
    distances = environment_distance([solid for solid in environment if not solid.loose], points)
    return bool(np.abs(distances - 2 * FLATNESS).max() < FLATNESS)
