import contextlib
import math
from dataclasses import replace

import numpy as np
import pytest
import yaml
from hypothesis import given, settings
from hypothesis import strategies as st
from PIL import Image
from rosbags.rosbag2 import Writer
from rosbags.typesys import Stores, get_typestore

from stocs_ros.errors import InvalidInputError, StocsError
from stocs_ros.files.formats.geometry import Cloud, write_ply
from stocs_ros.files.plain import plain
from stocs_ros.files.task_file import read_request, write_request
from stocs_ros.geometry.mesh import Mesh
from stocs_ros.geometry.pose import Pose
from stocs_ros.model.capture import Capture
from stocs_ros.pipeline import prepare

TASK = """\
# A push, at 20 °C.
object:
  box: {size: [0.1, 0.06, 0.04]}
  mass: 0.5
environment:
  - plane: {position: [0, 0, 0], normal: [0, 0, 1]}
friction: {environment: 0.4, manipulator: 1.0}
manipulator:
  contacts:
    - {position: [-0.05, 0, 0], normal: [1, 0, 0]}
start: {position: [0, 0, 0.02], orientation: [0, 0, 0, 1], position_tolerance: 0.001}
goal: {position: [0.1, 0, 0.02], orientation: [0, 0, 0, 1]}
steps: 10
"""
EVERYTHING = """\
version: 1
object:
  file: wedge.ply
  scale: [1, 2, 1]
  points: 12000
  mass: 0.5
  center_of_mass: [0.02, 0.04, 0.02]
  inertia: [[0.001, 0, 0], [0, 0.001, 0], [0, 0, 0.001]]
environment:
  - {plane: {position: [0, 0, -1], normal: [0, 0, 2]}, name: floor}
  - {box: {size: [1, 0.02, 0.3]}, position: [0, 0.4, 0.15], orientation: [0, 0, 1, 0], name: wall}
  - {file: wedge.ply, scale: 2, position: [1, 0, 0], resolution: 0.01}
  - {file: cloud.ply, position: [0, 1, 0], orientation: [1, 0, 0, 0]}
friction: {environment: 0.4, manipulator: 0.9}
manipulator:
  max_force: 10
  radius: 0.008
  contacts: [{position: [0, 0.02, 0.02], normal: [2, 0, 0]}]
  touch_regions: [{center: [0, 0, 0], radius: 0.05}]
  approaches: [{direction: [1, 0, 0], max_angle: 0.5}]
start: {position: [0, 0, 0], position_tolerance: [0.001, 0.002, 0.003]}
goal: {position: [0.1, 0, 0], orientation: [0, 0, 1, 0], orientation_tolerance: 0.1}
steps: 7
time_step: 0.2
dynamics: quasi_dynamic
bounds: {min_position: [-1, -.inf, 0], max_linear_velocity: 0.5}
ranges: {mass: [0.4, 0.6], environment_friction: [0.3, 0.5], center_of_mass: 0.005}
"""
PLANAR = """\
planar: true
object: {polygon: [[0, 0], [0.1, 0], [0.1, 0.05], [0, 0.05]], points: 50, mass: 1, inertia: 0.001}
environment:
  - polyline: [[-1, 0], [1, 0]]
  - {box: {size: [0.2, 0.1]}, position: [1, 0.5], angle: 1.5707963267948966}
manipulator: {contacts: [{position: [0, 0.02], normal: [1, 0]}]}
start: {position: [0.1, 0.2], angle: 0.5, position_tolerance: [0.002, 0.003]}
goal: {position: [0.3, 0]}
bounds: {max_position: [1, 2]}
"""
WEDGE = Mesh.hull(0.1 * np.vstack([np.zeros(3), np.eye(3)]))


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("task")
    write_ply(WEDGE, folder / "wedge.ply")
    write_ply(Mesh(1000 * WEDGE.vertices, WEDGE.faces), folder / "millimetres.ply")
    write_ply(Cloud(*WEDGE.sample(200)), folder / "cloud.ply")
    return folder


@pytest.fixture(scope="module")
def read(folder):
    def read(content):
        (folder / "task.yaml").write_bytes(content.encode() if isinstance(content, str) else content)
        return read_request(folder / "task.yaml")

    return read


def changed(old, new, text=TASK):
    assert old in text
    return text.replace(old, new, 1)


def leaves(value, place=""):
    if isinstance(value, dict):
        return {key: leaf for name, item in value.items() for key, leaf in leaves(item, f"{place}.{name}").items()}
    if isinstance(value, list) and value and isinstance(value[0], dict):
        return leaves(dict(enumerate(value)), place)
    return {place: value}


def assert_same(one, other):
    one, other = leaves(plain(one)), leaves(plain(other))
    assert one.keys() == other.keys()
    for place, value in one.items():
        if isinstance(value, str):
            assert value == other[place]
        else:
            np.testing.assert_allclose(value, other[place], rtol=0, atol=1e-15, err_msg=place)


def test_every_key_reaches_the_request(read):
    request = read(EVERYTHING)
    floor, wall, grid, cloud = request.environment
    np.testing.assert_allclose(request.shape.points.max(axis=0), [0.1, 0.2, 0.1])
    assert len(request.shape.points) >= 12000
    assert (floor.label, floor.distance(np.zeros((1, 3)))[0]) == ("floor", 1)
    assert wall.distance(np.array([[0, 0.3, 0.15]])) == pytest.approx([0.09])
    assert (grid.resolution, grid.source.mesh.vertices[:, 0].max()) == (0.01, 1.2)
    np.testing.assert_allclose(cloud.normals, WEDGE.sample(200)[1] * [1, -1, -1], atol=1e-12)
    assert plain(request.manipulator) == {
        "contacts": [{"position": [0, 0.02, 0.02], "normal": [1, 0, 0]}],
        "max_force": 10,
        "radius": 0.008,
        "touch_regions": [{"center": [0, 0, 0], "radius": 0.05}],
        "approaches": [{"direction": [1, 0, 0], "max_angle": 0.5}],
    }
    assert request.start.position_tolerance.tolist() == [0.001, 0.002, 0.003]
    assert request.bounds.min_position.tolist() == [-1, -math.inf, 0]
    assert request.bounds.max_linear_velocity.tolist() == [0.5] * 3
    assert (request.ranges.mass, request.ranges.center_of_mass) == ((0.4, 0.6), 0.005)
    assert (request.steps, request.time_step, request.dynamics) == (7, 0.2, "quasi_dynamic")


def test_a_planar_task_lies_in_the_x_z_plane(read):
    request = read(PLANAR)
    assert request.planar and len(request.shape.points) == 50 and request.inertia[1, 1] == 0.001
    np.testing.assert_allclose(request.start.pose.apply([1, 0, 0]), [0.1 + math.cos(0.5), 0, 0.2 + math.sin(0.5)])
    np.testing.assert_allclose(request.goal.pose.orientation, request.start.pose.orientation)
    assert request.start.position_tolerance[::2].tolist() == [0.002, 0.003]
    assert request.bounds.max_position.tolist() == [1, math.inf, 2]
    ground, block = (solid.distance(np.array([[0, 0, 0.5]]))[0] for solid in request.environment)
    assert (ground, block) == pytest.approx((0.5, 0.95))


def test_planar_points_are_joined_in_whatever_order_they_come(read):
    angles = np.random.default_rng(0).permutation(np.linspace(0, 2 * np.pi, 60, endpoint=False))
    disc = 0.05 * np.column_stack([np.cos(angles), np.sin(angles)])
    task = yaml.safe_load(PLANAR) | {
        "object": {"points": disc.tolist(), "mass": 2},
        "environment": [{"points": (disc + [0, 1]).tolist()}, {"points": np.c_[angles, 0 * angles].tolist()}],
        "manipulator": None,
    }
    request = read(yaml.safe_dump(task))
    assert len(request.shape.points) == 60
    assert prepare(request)[0].body.inertia[1, 1] == pytest.approx(2 * 0.05**2 / 2, rel=0.01)
    assert request.environment[0].distance(np.array([[0, 0, 1.0]])) == pytest.approx([-0.05], rel=0.01)
    assert request.environment[1].distance(np.array([[1, 0, -0.1], [1, 0, 0.2]])) == pytest.approx([-0.1, 0.2])


def test_a_scene_is_one_view_or_several(read, folder):
    Image.fromarray(np.full((4, 6), 2000, np.uint16)).save(folder / "depth.png")
    depth = "{depth: depth.png, intrinsics: {fx: 2, fy: 2, cx: 0, cy: 0}, camera: {position: [0, 0, 1]}}"
    (capture,) = read(f"{TASK}scene: {depth}").captures
    np.testing.assert_allclose(capture.points[1, 3], [3, 1, 2])
    both = read(f"{TASK}scene: [{depth}, {{cloud: cloud.ply, camera: {{position: [0, 0, 2]}}}}]").captures
    assert [(capture.points.shape, capture.camera.position[2]) for capture in both] == [
        ((4, 6, 3), 1),
        ((1, 200, 3), 2),
    ]


def test_a_scene_takes_frames_from_a_bag(read, folder):
    store = get_typestore(Stores.ROS2_JAZZY)
    cloud, field = (store.types[f"sensor_msgs/msg/{name}"] for name in ("PointCloud2", "PointField"))
    fields = [field(name, 4 * i, field.FLOAT32, 1) for i, name in enumerate("xyz")]
    with Writer(folder / "bag", version=8) as bag:
        connection = bag.add_connection("/points", cloud.__msgtype__, typestore=store)
        for second in range(1, 5):
            header = store.types["std_msgs/msg/Header"](store.types["builtin_interfaces/msg/Time"](second, 0), "camera")
            message = cloud(header, 1, 1, fields, False, 12, 12, np.float32([0, 0, second]).view(np.uint8), True)
            bag.write(connection, second * 10**9, store.serialize_cdr(message, cloud.__msgtype__))
    scene = "scene: {bag: bag, topic: /points, time: 0.5, frames: 2, camera: {position: [0, 0, 7]}}"
    captures = read(TASK + scene).captures
    assert [(capture.points[0, 0, 2], capture.camera.position[2]) for capture in captures] == [(2, 7), (3, 7)]


@pytest.mark.parametrize(
    "text",
    [TASK, EVERYTHING, PLANAR, changed("box: {size: [0.1, 0.06, 0.04]}", "file: cloud.ply")],
    ids=["box", "everything", "planar", "cloud"],
)
def test_a_saved_request_reads_back_the_same_wherever_its_folder_goes(text, read, tmp_path):
    points = np.random.default_rng(0).uniform(0.5, 1, (4, 5, 3))
    points[1, 2] = np.nan
    request = replace(read(text), captures=(Capture(points, Pose([1, 2, 3], [1, 0, 0, 0])),))
    write_request(request, tmp_path / "saved" / "goal.yaml")
    assert_same(read_request((tmp_path / "saved").rename(tmp_path / "moved") / "goal.yaml"), request)


@pytest.mark.parametrize(
    "content",
    [
        *(TASK.encode(encoding) for encoding in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252")),
        TASK.replace("\n", "\r\n"),
        TASK.replace("\n", "\r"),
        f"---\n{TASK}...\n",
        changed("0.001", "1e-3"),
        changed("0.001", "1.0E-3"),
        changed("0.001", "'0.001'"),
        changed("0.001", "[.001, +0.001, 1e-03]"),
        changed("manipulator: 1.0", "manipulator: 1"),
        changed("steps: 10", "steps: 10.0"),
        changed("steps: 10", "steps: 010"),
        changed("mass: 0.5", "mass:\xa00.5\n  inertia:"),
        changed("[0, 0, 0, 1]", "[0, 0, 0, 1.02]"),
        changed("  - plane", "  plane"),
        changed("plane: {position: [0, 0, 0], normal: [0, 0, 1]}", "plane:"),
        changed("  contacts:", "  max_force: .inf\n  contacts:"),
        changed("goal: {", "goal: {<<: *start, ", changed("start: {", "start: &start {")),
    ],
    ids=lambda _: "form",
)
def test_the_ways_people_write_a_task_read_alike(content, read):
    assert_same(read(content), read(TASK))


BOMB = "a0: &a0 [1, 1, 1, 1]\n" + "".join(f"a{i + 1}: &a{i + 1} [*a{i}, *a{i}, *a{i}, *a{i}]\n" for i in range(30))
BOX = "box: {size: [0.1, 0.06, 0.04]}"
FLOOR = "plane: {position: [0, 0, 0], normal: [0, 0, 1]}"
REFUSALS = {
    "line 4: object.mas is not a known key; did you mean mass?": changed("mass", "mas"),
    "line 10: manipulator.contacts[0].nromal is not a known key; did you mean normal?": changed(
        "normal: [1", "nromal: [1"
    ),
    "line 14: zzz is not a known key; the keys here are version, planar": TASK + "zzz: 1",
    "line 3: object.box must be keys with values, not [1, 2, 3]; its keys are size": changed(BOX, "box: [1, 2, 3]"),
    "manipulator.max_force must be positive, not nan": changed("  contacts:", "  max_force: .nan\n  contacts:"),
    "line 2: object.mass is missing": changed("  mass: 0.5\n", ""),
    "line 14: the key steps is given twice; it is also on line 13": TASK + "steps: 5",
    "line 4: object.mass must be a number, not true": changed("0.5", "yes"),
    "steps must be a number, not true": changed("steps: 10", "steps: true"),
    "object.mass must be a finite number, not nan": changed("0.5", ".nan"),
    "object.mass must be a finite number, not inf": changed("0.5", "1e999"),
    "goal.position[0] must be a finite number": changed("[0.1, 0, 0.02]", "[.inf, 0, 0.02]"),
    "object.mass must be a number (with a decimal point and no unit), not '0,5'": changed("0.5", "0,5"),
    "bounds.max_position must hold numbers, not nan": TASK + "bounds: {max_position: .nan}",
    "steps must be a whole number, not 2.5": changed("steps: 10", "steps: 2.5"),
    "steps must be from 1 to 1000": changed("steps: 10", "steps: 1e9"),
    "the limit is 5,000,000": changed("mass", "points: 1e10\n  mass"),
    "environment[0]: a resolution of 1e-05 m makes a grid": changed(FLOOR, "{file: wedge.ply, resolution: 1e-5}"),
    "mass must be positive": changed("0.5", "-0.5"),
    "the inertia is impossible": changed("mass", "inertia: [[1e-4, 0, 0], [0, 1e-4, 0], [0, 0, 3e-4]]\n  mass"),
    "start: orientation [0.0, 0.0, 0.0, 0.0] is not a unit quaternion": changed("0, 0, 0, 1", "0, 0, 0, 0"),
    "goal.position must be [x, y, z], but has 2 entries; pairs need planar": changed("[0.1, 0, 0.02]", "[0.1, 0]"),
    "manipulator.contacts[0] is 10.0 mm off": changed("-0.05", "-0.06"),
    "manipulator.contacts[0] points out of the object": changed("[1, 0, 0]", "[-1, 0, 0]"),
    "manipulator.contacts[0]: a manipulator contact needs": changed("[1, 0, 0]", "[0, 0, 0]"),
    "the object is 100 m across; if it is in millimetres": changed(BOX, "file: millimetres.ply"),
    "environment[0]: millimetres.ply: the mesh is 100 m across": changed(FLOOR, "file: millimetres.ply"),
    "environment[0]: the box is 1000 m across": changed(FLOOR, "box: {size: [1000, 20, 300]}"),
    "absent.obj does not exist": changed(BOX, "file: absent.obj"),
    "object has both file and box; give one": changed("mass", "file: wedge.ply\n  mass"),
    "the object has no geometry": changed(f"  {BOX}\n", ""),
    "the object is a cloud of 200": changed(BOX, "file: cloud.ply\n  points: 300"),
    "line 6: environment[0] needs one of plane, file, box": changed(FLOOR, "name: floor"),
    "environment[0].position does not apply to a plane": changed(FLOOR, "{plane: {}, position: [0, 0, 1]}"),
    "object.polygon needs planar: true": changed("planar: true\n", "", PLANAR),
    "start.angle is in radians": changed("angle: 0.5", "angle: 90", PLANAR),
    "object: the outline crosses itself": changed("[0.1, 0], [0.1, 0.05]", "[0.1, 0.06], [0.1, 0]", PLANAR),
    "dynamics must be 'quasi_static' or 'quasi_dynamic', not 'static'": TASK + "dynamics: static",
    "line 14: scene[0].camera is missing": TASK + "scene: {cloud: cloud.ply}",
    "scene[0].intrinsics is missing": TASK + "scene: {depth: depth.png, camera: {position: [0, 0, 1]}}",
    "format version 2, but this stocs_ros reads up to version 1": TASK + "version: 2\nnew_key: 1",
    "with its aliases expanded, the file is over the limit": BOMB,
    "the alias *a names no complete value": "a: &a [*a]",
    "nested more than 20 deep": "[" * 1000,
    "python/object/apply:os.getcwd is not allowed": "object: !!python/object/apply:os.getcwd []",
    "a second YAML document": f"{TASK}---\n{TASK}",
    "indent with spaces, not tabs": changed("  mass", "\tmass"),
    "save the file as UTF-8": changed(BOX, "file: würfel.obj").encode("cp1252"),
    "must hold keys with values, not [1]": "- 1",
    "is empty": "",
    "larger than the limit of 10 MB": "#" * 10_000_001,
    "control characters": b"\x89PNG\x01\x02",
}


@pytest.mark.parametrize("message", REFUSALS)
def test_a_fault_is_named(message, read):
    with pytest.raises(InvalidInputError) as refusal:
        prepare(read(REFUSALS[message]))
    assert message in str(refusal.value)


def test_a_large_environment_is_believed_once_its_scale_is_stated(read):
    (solid,) = read(changed(FLOOR, "{file: millimetres.ply, scale: 1}")).environment
    assert solid.mesh.vertices.max() == 100


def places(value, place=()):
    items = value.items() if isinstance(value, dict) else enumerate(value) if isinstance(value, list) else ()
    return [found for key, item in items for found in [(*place, key), *places(item, (*place, key))]]


VALUES = st.recursive(
    st.none() | st.booleans() | st.integers(-3, 3) | st.floats() | st.text(max_size=5) | st.just(10**30),
    lambda inner: st.lists(inner, max_size=4) | st.dictionaries(st.sampled_from(["position", "size", "x"]), inner),
    max_leaves=6,
)


@settings(max_examples=250)
@given(st.sampled_from([EVERYTHING, PLANAR]), st.data(), VALUES)
@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_any_value_anywhere_is_read_or_refused_by_name(read, text, data, value):
    task = entry = yaml.safe_load(text)
    *path, last = data.draw(st.sampled_from(places(task)))
    for key in path:
        entry = entry[key]
    entry[last] = value
    try:
        request = read(yaml.safe_dump(task))
    except StocsError as refusal:
        assert "task.yaml" in str(refusal)
    else:
        assert request.mass > 0 and np.isfinite(request.start.pose.matrix).all()


@given(st.integers(0, len(TASK)), st.binary(min_size=1, max_size=4))
def test_stray_bytes_never_cause_another_error(read, at, stray):
    with contextlib.suppress(InvalidInputError):
        assert read(TASK.encode()[:at] + stray + TASK.encode()[at:]).mass > 0


def test_a_loose_solid_stays_loose_when_saved(tmp_path):
    (tmp_path / "task.yaml").write_text(
        "object: {box: {size: [0.1, 0.1, 0.1]}, mass: 1}\nstart: {position: [0, 0, 0]}\ngoal: {position: [1, 0, 0]}\n"
        "environment: [{plane: {}}, {box: {size: [1, 1, 1]}, loose: true, resolution: 0.1}]"
    )
    write_request(read_request(tmp_path / "task.yaml"), tmp_path / "again.yaml")
    assert [solid.loose for solid in read_request(tmp_path / "again.yaml").environment] == [False, True]
