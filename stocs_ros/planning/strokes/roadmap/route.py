"""Which faces the object must pass through, and what to say when there is no way."""

from __future__ import annotations

from collections import Counter
from itertools import pairwise

import numpy as np

from stocs_ros.errors import Status, StocsError
from stocs_ros.geometry.pose import Pose
from stocs_ros.mechanics.support import SupportPatch
from stocs_ros.model.task import Task
from stocs_ros.planning.strokes.coarse.faces import Face, Faces
from stocs_ros.planning.strokes.rehearsal import Rehearsals
from stocs_ros.planning.strokes.roadmap.roadmap import Roadmap

MOST_TURNS = 3
FACES_IN_A_ROUND = 2
SAME_HEIGHT = 0.002  # m by which the centre of mass may rise or fall in a turn that is worded as neither


def face_route(
    task: Task, faces: Faces, rehearsals: Rehearsals, start: SupportPatch, goal: SupportPatch
) -> list[list[Face]]:
    """The faces of the shortest ways, in rounds from start to goal. Raises `StocsError` if there is none."""
    first, last = faces.on(start), faces.on(goal)
    if first.is_like(goal.up):
        return [[first]]

    def leads(face: Face, onto: Face) -> bool:
        return any(rehearsals.is_usable(tipping) for tipping in face.tippings(onto))

    if leads(first, last):
        return [[first], [last]]
    unvisited, rounds = faces.others([first, last]), [[first]]
    for _ in range(min(MOST_TURNS, task.max_strokes or 1) - 1):
        rounds.append([onto for onto in unvisited if any(leads(face, onto) for face in rounds[-1])])
        unvisited = [face for face in unvisited if face not in rounds[-1]]
        if any(leads(face, last) for face in rounds[-1]):
            route = [[last]]
            for candidates in reversed(rounds):
                useful = [face for face in candidates if any(leads(face, onto) for onto in route[0])]
                route.insert(0, useful[:FACES_IN_A_ROUND])
            return route
    raise StocsError(Status.NO_PLAN_FOUND, _why_no_turn(task, rehearsals, first, last))


def _change(face: Face, onto: Face) -> str:
    rise = onto.patch.height - face.patch.height
    return "standing it up" if rise > SAME_HEIGHT else "laying it down" if rise < -SAME_HEIGHT else "turning it over"


def _why_no_turn(task: Task, rehearsals: Rehearsals, first: Face, last: Face) -> str:
    tippings, change = first.tippings(last), _change(first, last)
    angle = np.degrees(np.arccos(np.clip(first.patch.up @ last.patch.up, -1, 1)))
    if not tippings:
        strokes = task.max_strokes or 1
        advice = "raise max_strokes" if strokes < MOST_TURNS else f"max_fall is {task.max_fall:g} m"
        return f"the goal is on another face, {angle:.0f}° away, and no topples or pivots lead there; {advice}"
    if tippings[0].fall > task.max_fall:
        return f"{change} lets the object fall {tippings[0].fall:.3f} m, but max_fall is {task.max_fall:g} m"
    topple, pivot = (rehearsals[each].refusal for each in tippings)
    return f"{change} cannot be relied on. As a topple, {topple}. As a pivot against a wall, {pivot}"


def why_no_way(task: Task, roadmap: Roadmap, start: Pose, refusals: list[str]) -> str:
    """What stands in the way, after a search has failed."""
    first, strokes = roadmap.layers[0], task.max_strokes or 1
    within = "one stroke" if strokes == 1 else f"{strokes} strokes"
    if len(refusals) == 1:
        return f"no way within {within}: the one candidate was refused because {refusals[0]}"
    if refusals:
        kinds = Counter(refusal.partition(":")[0] for refusal in refusals)
        commonest = next(refusal for refusal in refusals if refusal.startswith(kinds.most_common(1)[0][0]))
        return f"no way within {within}: {len(refusals)} candidates were refused, most because {commonest}"
    for faces, ontos in pairwise(roadmap.route):
        kinds = Counter(each.kind for face in faces for onto in ontos for each in roadmap.usable(face, onto))
        if not kinds["topple"] and not roadmap.found_wall:
            return f"{_change(faces[0], ontos[0])} needs a wall: the object slides before it tips, and none is near"
    if not len(first.face.sliding.pushes.twists):
        return (
            "the tool cannot slide the object: every place to touch would tip it, slip, or need more than max_force "
            f"{task.manipulator.max_force:g} N"
        )
    if needed := roadmap.strokes_needed(first, start):
        return (
            f"no way within {within}: any would have a spread too wide to be of use, or no contact gives that motion; "
            f"about {needed} strokes would do, so raise max_strokes"
        )
    return "no way: obstacles, the support's edge or the limits of reach close every path that the tool can push along"
