import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sensor_msgs.msg import CameraInfo, Image, PointCloud2, PointField

from stocs_ros.errors import Status, StocsError
from stocs_ros.geometry.pose import Pose
from stocs_ros.perception.capture.decode import cloud_colors, cloud_columns, decode_cloud, decode_mask, depth_capture

POINTS = np.random.default_rng(0).uniform(0.2, 2, (3, 5, 3)).astype(np.float32)
DATATYPES = {"u1": PointField.UINT8, "i2": PointField.INT16, "u4": PointField.UINT32, "f4": 7, "f8": 8}
PLAIN = {"x": (0, "f4"), "y": (4, "f4"), "z": (8, "f4")}
MILLIMETRES = np.array([[1000, 2000, 0], [500, 1500, 4000]])
# With fx = 2, fy = 4, cx = 1 and cy = 0.5.
DEPTH_POINTS = [
    [(-0.5, -0.125, 1), (0, -0.25, 2), (np.nan,) * 3],
    [(-0.25, 0.0625, 0.5), (0, 0.1875, 1.5), (2, 0.5, 4)],
]


def cloud(points=POINTS, layout=PLAIN, point_step=12, row_padding=0, big_endian=False, **changes):
    """Every byte that is not a coordinate is 0xFF, which spells NaN in a float field."""
    height, width, _ = points.shape
    rows = np.full((height, width * point_step + row_padding), 0xFF, np.uint8)
    for axis, name in enumerate("xyz"):
        offset, kind = layout[name]
        strides = (rows.shape[1], point_step)
        np.ndarray((height, width), ">"[:big_endian] + kind, rows, offset, strides)[:] = points[..., axis]
    fields = [
        PointField(name=name, offset=at, datatype=DATATYPES[kind], count=1) for name, (at, kind) in layout.items()
    ]
    values = {"height": height, "width": width, "point_step": point_step, "row_step": rows.shape[1], "fields": fields}
    return PointCloud2(**values | {"is_bigendian": big_endian, "is_dense": True, "data": rows.tobytes()} | changes)


def image(values, encoding, kind, padding=0):
    rows = np.pad(values.astype(kind).view(np.uint8), ((0, 0), (0, padding)), constant_values=0xFF)
    return Image(
        height=2, width=3, encoding=encoding, is_bigendian=kind[0] == ">", step=rows.shape[1], data=rows.tobytes()
    )


def info(**changes):
    return CameraInfo(**{"width": 3, "height": 2, "k": [2.0, 0, 1, 0, 4, 0.5, 0, 0, 1]} | changes)


def decode_depth(image, info):
    return depth_capture(image, info, Pose(), 0.0, rectified=True).points


LAYOUTS = {
    "colour and padding": {"layout": PLAIN | {"rgb": (16, "f4")}, "point_step": 32},
    "padded rows": {"row_padding": 7},
    "row_step 0": {"row_step": 0},
    "row_step stale": {"row_step": 7680},
    "padded rows and row_step 0": {"row_padding": 4, "row_step": 0},
    "mixed and reordered": {
        "layout": {
            "ring": (0, "i2"),
            "z": (2, "f4"),
            "tag": (6, "u1"),
            "y": (7, "f8"),
            "x": (15, "f4"),
            "t": (19, "u4"),
        },
        "point_step": 23,
    },
    "float64": {"layout": {"x": (0, "f8"), "y": (8, "f8"), "z": (16, "f8")}, "point_step": 24},
    "big-endian": {"big_endian": True},
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_every_layout_gives_the_same_points(layout):
    np.testing.assert_array_equal(decode_cloud(cloud(**LAYOUTS[layout])), POINTS)


@given(st.permutations("xyz"), st.lists(st.integers(0, 9), min_size=4, max_size=4), st.integers(0, 9), st.booleans())
def test_any_order_and_padding_gives_the_same_points(order, gaps, row_padding, big_endian):
    layout = {name: (4 * i + sum(gaps[: i + 1]), "f4") for i, name in enumerate(order)}
    np.testing.assert_array_equal(decode_cloud(cloud(POINTS, layout, 12 + sum(gaps), row_padding, big_endian)), POINTS)


def test_invalid_points_are_dropped_though_the_cloud_claims_to_be_dense():
    points = POINTS.copy()
    points[0, :4] = [(np.nan, 1, 1), (1, np.inf, 1), (1, 1, -np.inf), (0, 0, 0)]
    decoded = decode_cloud(cloud(points))
    assert np.isnan(decoded[0, :4]).all()
    np.testing.assert_array_equal(decoded.reshape(-1, 3)[4:], POINTS.reshape(-1, 3)[4:])
    assert not cloud_columns(cloud(points))[0, 3].any()


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"width": 0, "data": b""}, "empty"),
        ({"data": bytes(100)}, "shorter than declared"),
        ({"row_padding": 12, "data": bytes(190)}, "shorter than declared"),
        ({"fields": []}, "needs the fields x, y, z"),
        ({"layout": PLAIN | {"z": (8, "i2")}}, "datatype"),
        ({"width": 2**31, "height": 2**31}, "limit"),
    ],
)
def test_a_malformed_cloud_is_refused_by_cause(changes, cause):
    with pytest.raises(StocsError, match=cause) as refusal:
        decode_cloud(cloud(**changes))
    assert refusal.value.status == Status.INVALID_CAPTURE


@given(*[st.integers(0, 6)] * 2, st.integers(0, 40), st.integers(0, 200), st.binary(max_size=600))
def test_any_header_gives_points_or_a_named_error(width, height, point_step, row_step, data):
    message = cloud(width=width, height=height, row_step=row_step, data=data)
    message.point_step = point_step
    try:
        points = decode_cloud(message)
    except StocsError as error:
        assert error.status == Status.INVALID_CAPTURE
    else:
        assert points.shape == (height, width, 3)
        assert not np.isinf(points).any()


@pytest.mark.parametrize("padding", [0, 5])
@pytest.mark.parametrize(
    ("encoding", "kind", "unit"),
    [("16UC1", "<u2", 1), ("mono16", "<u2", 1), ("16UC1", ">u2", 1), ("32FC1", "<f4", 1e-3)],
)
def test_every_depth_encoding_gives_the_same_points(encoding, kind, unit, padding):
    np.testing.assert_allclose(decode_depth(image(MILLIMETRES * unit, encoding, kind, padding), info()), DEPTH_POINTS)


@given(st.sampled_from([np.nan, np.inf, -np.inf, 0, -1]))
def test_a_float_depth_that_is_no_reading_is_dropped(value):
    depth = np.where(MILLIMETRES, MILLIMETRES / 1000, value)
    np.testing.assert_allclose(decode_depth(image(depth, "32FC1", "<f4"), info()), DEPTH_POINTS)


def test_binning_and_the_rectified_projection_are_honoured():
    binned = info(width=6, height=4, binning_x=2, binning_y=2, k=[0.0] * 9, p=[4.0, 0, 2, 0, 0, 8, 1, 0, 0, 0, 1, 0])
    np.testing.assert_allclose(decode_depth(image(MILLIMETRES, "16UC1", "<u2"), binned), DEPTH_POINTS)


@pytest.mark.parametrize(
    ("encoding", "changes", "cause"),
    [("rgb8", {}, "encoding"), ("16UC1", {"k": [0.0] * 9}, "not calibrated"), ("16UC1", {"width": 640}, "belong")],
)
def test_a_wrong_image_or_calibration_is_refused_by_cause(encoding, changes, cause):
    with pytest.raises(StocsError, match=cause):
        decode_depth(image(MILLIMETRES, encoding, "<u2"), info(**changes))


def test_the_camera_info_of_another_camera_is_refused():
    depth, colour_info = image(MILLIMETRES, "16UC1", "<u2"), info()
    depth.header.frame_id, colour_info.header.frame_id = "depth_optical", "color_optical"
    with pytest.raises(StocsError, match="CameraInfo in 'color_optical'"):
        decode_depth(depth, colour_info)


@pytest.mark.parametrize(("big_endian", "packed"), [(False, [30, 20, 10, 255]), (True, [255, 10, 20, 30])])
@pytest.mark.parametrize(("name", "kind"), [("rgb", "f4"), ("rgba", "u4")])
def test_packed_colour_is_red_green_blue(name, kind, big_endian, packed):
    message = cloud(layout=PLAIN | {name: (16, kind)}, point_step=32, big_endian=big_endian)
    np.frombuffer(message.data, np.uint8).reshape(-1, 32)[:, 16:20] = packed
    np.testing.assert_array_equal(cloud_colors(message), np.tile([10, 20, 30], (3, 5, 1)))
    assert cloud_colors(cloud()) is None


@pytest.mark.parametrize(
    ("encoding", "kind", "on", "off"), [("mono8", "u1", 1, 0), ("16UC1", ">u2", 256, 0), ("32FC1", "<f4", 0.9, 0.1)]
)
def test_every_mask_encoding_gives_the_same_pixels(encoding, kind, on, off):
    wanted = MILLIMETRES > 1000
    np.testing.assert_array_equal(decode_mask(image(np.where(wanted, on, off), encoding, kind, padding=3)), wanted)
