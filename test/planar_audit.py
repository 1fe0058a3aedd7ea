"""Audit a planar plan from its two files, against exact geometry and with none of the package's code.

The measures and limits are those of a valid 3D plan. A point [x, z] is the complex number x + iz.
"""

import json

import numpy as np
import yaml
from matplotlib.path import Path as Polygon

LIMITS = {
    "out_of_plane": 1e-6,
    "region_excess": 1e-4,  # m or rad
    "velocity_error": 1e-3,  # m/s or rad/s
    "penetration": 1e-3,  # m, at the deepest of 4,000 boundary samples
    "contact_off_object": 1e-3,  # m
    "finger_off_place": 2e-3,  # m
    "finger_penetration": 1e-3,  # m
    "force_at_distance": 1e-3,  # m, force-weighted
    "normal_error": 25.0,  # degrees, force-weighted, against the environment within 2 mm
    "cone_excess": 0.01,  # of the step's load
    "slip_without_friction": 5e-4,  # m, force-weighted
    "force_residual": 0.01,  # of the weight
    "torque_residual": 0.01,  # of weight x radius
    "max_force_excess": 0.01,  # of max_force
}
SLIDING_SHARE = 0.85


def violations(task_path, plan_path):
    """The measures that exceed their limit, with their worst value."""
    task, steps = yaml.safe_load(task_path.read_text()), json.loads(plan_path.read_text())["steps"]
    assert len(steps) == task["steps"] + 1
    found = {}
    for name, values in _measures(task, steps):
        worst = np.max(values, initial=0)
        if not worst <= LIMITS[name]:
            found[name] = max(worst, found.get(name, 0))
    return found


def _measures(task, steps):
    body, hand, dt = task["object"], task["manipulator"], task["time_step"]
    ring = _ring(body)
    samples = (ring + np.linspace(0, 1, 1 + 4000 // len(ring))[:, None] * (np.roll(ring, -1) - ring)).ravel()
    mass, (com, inertia) = body["mass"], _centroid_and_moment(ring)
    weight, radius = 9.81 * mass, np.abs(ring - com).max()
    origins = _points([step["position"] for step in steps])
    # A turn from x towards z is about -y.
    turns = np.array([complex(step["orientation"][3], -step["orientation"][1]) ** 2 for step in steps])
    turns /= np.abs(turns)

    def world(points):
        return np.min([_solid_distance(entry, points) for entry in task["environment"]], axis=0)

    for region, t in (task["start"], 0), (task["goal"], -1):
        shift = origins[t] - complex(*region["position"])
        yield "region_excess", np.abs([shift.real, shift.imag]) - region.get("position_tolerance", 0.001)
        error = np.angle(turns[t] / np.exp(1j * region["angle"]))
        yield "region_excess", abs(error) - region.get("orientation_tolerance", 0.01)

    for t, step in enumerate(steps):
        before = max(t - 1, 0)
        shift, spin = origins[t] - origins[before], np.angle(turns[t] / turns[before]) / dt
        contacts = step["environment_contacts"] + step["manipulator_contacts"]
        yield "out_of_plane", np.abs([step["position"][1], *step["orientation"][::2]])
        yield "out_of_plane", [abs(vector[1]) for contact in contacts for vector in contact.values()]
        yield "velocity_error", np.abs(np.subtract(step["linear_velocity"], [shift.real / dt, 0, shift.imag / dt]))
        yield "velocity_error", np.abs(np.subtract(step["angular_velocity"], [0, -spin, 0]))
        yield "penetration", -world(origins[t] + turns[t] * samples)

        point, normal, force = _contacts(step["environment_contacts"])
        size, local = np.abs(force), (point - origins[t]) / turns[t]
        load = max(weight, size.sum())
        yield "contact_off_object", np.abs(_polygon_distance(ring, local))[size > 0.01 * weight]
        yield "force_at_distance", size @ np.maximum(world(point), 0) / load
        yield "normal_error", size @ [_normal_error(world, *pair) for pair in zip(point, normal, strict=True)] / load
        mu, split = task["friction"]["environment"], force / normal  # real: pressing; imaginary: friction
        yield "cone_excess", _cone_excess(split, mu) / load
        slip = ((point - origins[before] - turns[before] * local) / normal).imag
        unopposed = SLIDING_SHARE * mu * split.real * np.abs(slip) + split.imag * slip
        yield "slip_without_friction", np.maximum(unopposed, 0).sum() / load

        tip, _, push = _contacts(step["manipulator_contacts"])
        place, inward, _ = _contacts([given | {"force": [0, 0]} for given in hand["contacts"]])
        inward, ball = turns[t] * inward, hand.get("radius", 0)
        yield "finger_off_place", np.abs((tip - origins[t]) / turns[t] - place)
        yield "finger_penetration", (ball - world(tip - ball * inward))[np.abs(push) > 0.01 * weight]
        yield "cone_excess", _cone_excess(push / inward, task["friction"]["manipulator"]) / load
        yield "max_force_excess", (push / inward).real / hand.get("max_force", np.inf) - 1

        centre, forces = origins[t] + turns[t] * com, np.append(force, push)
        net, moment = forces.sum() - 1j * weight, ((np.append(point, tip) - centre).conj() * forces).imag.sum()
        if task["dynamics"] == "quasi_dynamic":
            net -= mass * (centre - origins[before] - turns[before] * com) / dt**2
            moment -= mass * inertia * spin / dt
        yield "force_residual", abs(net) / weight
        yield "torque_residual", abs(moment) / (weight * radius)


def _points(vectors):
    return np.array([complex(vector[0], vector[-1]) for vector in vectors], complex)


def _contacts(contacts):
    position, normal, force = (_points([c[key] for c in contacts]) for key in ("position", "normal", "force"))
    return position, normal / np.abs(normal), force


def _ring(entry):
    if "box" in entry:
        return _points(np.array([[-1, -1], [1, -1], [1, 1], [-1, 1]]) * entry["box"]["size"]) / 2
    return _points(entry["polygon"])


def _centroid_and_moment(ring):
    """Of a uniform polygon; the moment is about the centroid, for each kilogram."""
    a, b = ring, np.roll(ring, -1)
    shares = (a.conj() * b).imag / (a.conj() * b).imag.sum()
    centroid = shares @ (a + b) / 3
    return centroid, shares @ (abs(a) ** 2 + abs(b) ** 2 + (a.conj() * b).real) / 6 - abs(centroid) ** 2


def _solid_distance(entry, points):
    if "plane" in entry:
        position, normal = _points([entry["plane"]["position"], entry["plane"]["normal"]])
        return ((points - position) / normal).real * abs(normal)
    if "polyline" in entry:  # ground, closed far below
        line = _points(entry["polyline"])
        return _polygon_distance(np.append(line, line[[-1, 0]] - 10j), points)
    return _polygon_distance(_ring(entry), points)


def _polygon_distance(ring, points):
    edges, offsets = np.roll(ring, -1) - ring, points[:, None] - ring
    distance = np.abs(offsets - np.clip((offsets / edges).real, 0, 1) * edges).min(axis=1)
    inside = Polygon(np.column_stack([ring.real, ring.imag])).contains_points(np.c_[points.real, points.imag])
    return np.where(inside, -distance, distance)


def _normal_error(world, point, normal):
    probes = point + 0.002 * np.array([0, 1, -1, 1j, -1j, normal])
    gradients = sum(axis * (world(probes + 2e-4 * axis) - world(probes - 2e-4 * axis)) for axis in (1, 1j))
    return np.abs(np.angle(gradients / normal, deg=True))[gradients != 0].min(initial=180)


def _cone_excess(split, mu):
    return np.sum(np.maximum(np.abs(split.imag) - mu * split.real, 0) + np.maximum(-split.real, 0))
