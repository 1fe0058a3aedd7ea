"""Which points are the object, and which plane it stands on."""

from typing import NamedTuple

import numpy as np

from stocs_ros.errors import Status, StocsError
from stocs_ros.geometry.arrays import Array, Indices, dot, norm
from stocs_ros.perception.capture.observation import Observation, format_position, no_support
from stocs_ros.perception.clouds import search_tree
from stocs_ros.perception.scene.footprint import directions
from stocs_ros.perception.scene.ground import AT_FOOT, Ground, find_grounds, ground_evidence, refit_ground
from stocs_ros.perception.scene.planes import BAND
from stocs_ros.perception.segmentation.choice import choose, nearest_thing
from stocs_ros.perception.segmentation.grouping import Things
from stocs_ros.perception.segmentation.masks import Trimap, make_trimap, masked_thing
from stocs_ros.perception.segmentation.parts import CREASE_WIDTH, TOUCHING, Part, is_raised
from stocs_ros.perception.segmentation.standing import is_bare, stands_lower, stands_on

TALLEST_STAND = 0.15  # m; a neighbour's top this far above the support may be taken for it
NEW_GROUND = 0.001  # m by which a refitted ground must move for the object to be cut out again
AROUND = (0.12, 0.16, 0.2, 0.25)  # m from the start, at which a support is looked for
LEAST_SEEN = 0.15  # share of those places
MOSTLY_ABOVE = 0.8  # share of a mask's middle that is not under the ground that its object stands on


class _Candidate(NamedTuple):
    """The object as it would be on one ground, and its distance from the start. `doubt` is as in `Choice`."""

    ground: Ground
    away: float
    whole: Part | None = None
    doubt: Part | None = None


def find_object(
    observation: Observation, position: Array, reach: float, *, best_guess: bool = False
) -> tuple[Ground, Indices]:
    """Find the object: the masked thing if a view has a mask, or else the thing at `position`.

    Args:
        observation: What the cameras saw.
        position: A world point on, in or near the object.
        reach: How far from `position` the object may be, in metres.
        best_guess: Take the likeliest reading of an unclear view. It is for callers that then check a known shape.

    Returns:
        The ground that the object stands on, and the sorted indices of its points.

    Raises:
        StocsError: `no_support`, `object_not_found`, or `unclear_view` if only a mask can tell where it ends.
    """
    grounds = find_grounds(observation, position)
    if not grounds:
        _refuse_unseen_support(observation, grounds, position, reach)
        raise no_support(position, "no level or gently tilted plane was seen there")
    trimap = make_trimap(observation)
    found = _best_candidate(observation, grounds, trimap, position, reach)
    if found.whole is None:
        _refuse_unseen_support(observation, grounds, position, reach)
        raise _not_found(position, reach, found.away, trimap)
    _refuse_cropped(found.whole, observation)
    if found.doubt is not None and not best_guess:
        where = format_position(found.ground.world(found.doubt.local.mean(axis=0)))
        raise StocsError(
            Status.UNCLEAR_VIEW,
            f"the view does not show whether the thing at {where} is a part of the object at "
            f"{format_position(position)} or only next to it; give a mask of the object, or put the start position "
            "at the middle of its bounding box",
        )
    return found.ground, _trimmed(found.whole, observation, found.ground)


def _best_candidate(
    observation: Observation, grounds: list[Ground], trimap: Trimap | None, position: Array, reach: float
) -> _Candidate:
    """Try the grounds from the top down. The first that carries a thing wins, unless it is only something's top."""
    best = _Candidate(grounds[0], np.inf)
    for ground in grounds:
        if best.whole and not BAND < -best.ground.local(ground.frame.position)[2] < TALLEST_STAND:
            continue
        found = _candidate(observation, ground, trimap, position, reach)
        if found.whole is None:
            if best.whole is None and is_bare(ground, observation) and trimap is None:
                return found
            best = min(best, found, key=lambda candidate: candidate.away) if best.whole is None else best
        elif stands_on(found.ground, found.whole, observation):
            # The top of a flat object is a plane too, with the neighbours rising out of it.
            height = best.ground.local(position)[2]
            nearer = found.away < best.away - TOUCHING
            start_is_in_top = (height < BAND and nearer) or (height < -AT_FOOT and found.away < TOUCHING)
            start_is_on_it = nearer and found.whole.distances(found.ground.local(position[None]), TOUCHING)[0] < np.inf
            if (
                best.whole is None
                or start_is_in_top
                or start_is_on_it
                or stands_lower(best.ground, best.whole, found.whole, observation)
            ):
                best = found
    return best


def _candidate(
    observation: Observation, ground: Ground, trimap: Trimap | None, position: Array, reach: float
) -> _Candidate:
    found = _segment(observation, ground, trimap, position, reach)
    if found.whole is None:
        return found
    # A flat thing, or a plate's bottom, draws the first fit upward.
    around = found.whole.footprint.outside(ground.local(observation.points)) > TOUCHING
    better = refit_ground(ground, observation, around, position)
    if norm(better.frame.position - ground.frame.position) > NEW_GROUND:
        return _segment(observation, better, trimap, position, reach)
    return found


def _segment(
    observation: Observation, ground: Ground, trimap: Trimap | None, position: Array, reach: float
) -> _Candidate:
    seed = ground.local(position)
    if trimap is not None:
        heights = ground.local(observation.points[trimap.inside])[:, 2]
        if len(heights) and np.mean(heights > -ground.threshold) < MOSTLY_ABOVE:
            return _Candidate(ground, np.inf)
        away, whole = masked_thing(observation, ground, trimap, seed)
        return _Candidate(ground, away, whole if away <= reach else None)
    things = Things(observation, ground, seed)
    away, core = nearest_thing(things.all, seed)
    if core is None or away > reach:
        return _Candidate(ground, away)
    return _Candidate(ground, away, *choose(things, core, seed))


def _trimmed(whole: Part, observation: Observation, ground: Ground) -> Indices:
    """The object's points, less those from the far side of a crease that it shares with a neighbour."""
    creased = observation.creases[whole.indices]
    is_other = is_raised(observation, ground)
    is_other[whole.indices] = False
    others = ground.local(observation.points[is_other])
    near = np.isfinite(whole.distances(others, CREASE_WIDTH))
    others, only_specks = others[near], observation.creases[is_other][near].all()  # a neighbour has smooth points too
    if only_specks or creased.mean() > 0.7:
        return np.sort(whole.indices)
    beside_other, _ = search_tree(others).query(whole.local[creased], distance_upper_bound=CREASE_WIDTH)
    doubtful, sure = whole.indices[creased][np.isfinite(beside_other)], whole.indices[~creased]
    _, nearest = search_tree(observation.points[sure]).query(observation.points[doubtful])
    offsets = observation.points[doubtful] - observation.points[sure[nearest]]
    off_surface = np.abs(dot(offsets, observation.normals[sure[nearest]])) > TOUCHING / 4
    return np.setdiff1d(whole.indices, doubtful[off_surface])


def _refuse_unseen_support(observation: Observation, grounds: list[Ground], position: Array, reach: float) -> None:
    """Where something is seen at the start but no plane goes on around it, the planes are only the tops of things."""
    around = np.insert(np.multiply.outer(AROUND, directions(16)), 2, 0, axis=-1)
    if norm(observation.points - position).min() <= reach and all(
        ground_evidence(observation, ground, around).seen.mean() < LEAST_SEEN for ground in grounds
    ):
        raise no_support(
            position,
            "something is seen there, but no level plane around it; a black, shiny or glass table gives a camera no "
            "depth, and needs a matt cover",
        )


def _not_found(position: Array, reach: float, nearest: float, trimap: Trimap | None) -> StocsError:
    within = f"within {reach:.2f} m of the start position {format_position(position)}"
    if trimap is None:
        message = f"no object stands {within}"
        message += f"; the nearest thing on the support is {nearest:.2f} m away" if nearest < np.inf else ""
        return StocsError(Status.OBJECT_NOT_FOUND, f"{message}; check the start pose and its frame")
    if not trimap.marked.any():
        message = "the mask covers no point of the workspace: it is empty, or the camera got no depth there"
    elif nearest < np.inf:
        message = f"the masked thing is {nearest:.2f} m away, and not {within}"
    else:
        message = "the mask covers nothing that stands on a support"
    return StocsError(Status.OBJECT_NOT_FOUND, f"{message}; check the mask and the start pose")


def _refuse_cropped(whole: Part, observation: Observation) -> None:
    if norm(observation.points[whole.indices] - observation.centre).max() > observation.radius - TOUCHING:
        raise StocsError(
            Status.OBJECT_NOT_FOUND,
            f"the thing at the start position is over {whole.length:.2f} m long and reaches out of the "
            "workspace; if it is the object, raise workspace_margin",
        )
