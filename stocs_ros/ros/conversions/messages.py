"""Arrays, poses and meshes to and from the standard messages."""

import array
from typing import Any

import numpy as np
from builtin_interfaces.msg import Time
from geometry_msgs import msg as geometry_msgs
from numpy.typing import ArrayLike, NDArray
from sensor_msgs.msg import Image, PointCloud2, PointField
from shape_msgs import msg as shape_msgs
from std_msgs.msg import Header

from stocs_ros.geometry.arrays import Array
from stocs_ros.geometry.mesh import Mesh
from stocs_ros.geometry.pose import Pose
from stocs_ros.model.capture import ObjectMask
from stocs_ros.perception.capture.labels import mask_pixels

POINT_FIELDS = ("x", "y", "z")
NORMAL_FIELDS = ("normal_x", "normal_y", "normal_z")


def floats(values: ArrayLike) -> list[float]:
    """Python floats: the generated C code aborts the process on any other kind of number."""
    return np.asarray(values, float).ravel().tolist()


def point_message(xyz: ArrayLike) -> geometry_msgs.Point:
    x, y, z = floats(xyz)
    return geometry_msgs.Point(x=x, y=y, z=z)


def point_messages(points: ArrayLike) -> list[geometry_msgs.Point]:
    return [geometry_msgs.Point(x=x, y=y, z=z) for x, y, z in np.asarray(points, float).reshape(-1, 3).tolist()]


def vector_message(xyz: ArrayLike) -> geometry_msgs.Vector3:
    x, y, z = floats(xyz)
    return geometry_msgs.Vector3(x=x, y=y, z=z)


def read_vector(message: Any) -> Array:
    """A `Point` or a `Vector3`."""
    return np.array([message.x, message.y, message.z])


def pose_message(pose: Pose) -> geometry_msgs.Pose:
    x, y, z, w = floats(pose.orientation)
    orientation = geometry_msgs.Quaternion(x=x, y=y, z=z, w=w)
    return geometry_msgs.Pose(position=point_message(pose.position), orientation=orientation)


def read_pose(message: geometry_msgs.Pose) -> Pose:
    return Pose(read_vector(message.position), [*read_vector(message.orientation), message.orientation.w])


def transform_message(pose: Pose) -> geometry_msgs.Transform:
    return geometry_msgs.Transform(translation=vector_message(pose.position), rotation=pose_message(pose).orientation)


def read_transform(message: geometry_msgs.Transform) -> Pose:
    return Pose(read_vector(message.translation), [*read_vector(message.rotation), message.rotation.w])


def is_unstamped(stamp: Time) -> bool:
    return not (stamp.sec or stamp.nanosec)


def mesh_message(mesh: Mesh) -> shape_msgs.Mesh:
    triangles = [shape_msgs.MeshTriangle(vertex_indices=face) for face in mesh.faces.astype(np.uint32)]
    return shape_msgs.Mesh(vertices=point_messages(mesh.vertices), triangles=triangles)


def cloud_message(
    points: Array, header: Header | None = None, normals: Array | None = None, colors: NDArray[np.uint8] | None = None
) -> PointCloud2:
    """Points (N, 3) or (height, width, 3), in single precision unless that would change them."""
    values = points if normals is None else np.concatenate([points, normals], axis=-1)
    values = values[None] if values.ndim == 2 else values
    with np.errstate(over="ignore"):
        single = values.astype("<f4")
    values = single if np.array_equal(single, values, equal_nan=True) else values.astype("<f8")
    height, width, columns = values.shape
    datatype = PointField.FLOAT32 if values is single else PointField.FLOAT64
    fields = [
        PointField(name=name, offset=i * values.itemsize, datatype=datatype, count=1)
        for i, name in enumerate((POINT_FIELDS + NORMAL_FIELDS)[:columns])
    ]
    data = np.ascontiguousarray(values).view(np.uint8)
    if colors is not None:
        fields.append(PointField(name="rgb", offset=data.shape[2], datatype=PointField.FLOAT32, count=1))
        blue_first = colors.reshape(height, width, 3)[..., ::-1]
        data = np.dstack([data, blue_first.astype(np.uint8), np.zeros((height, width), np.uint8)])
    return PointCloud2(
        header=header or Header(),
        height=height,
        width=width,
        fields=fields,
        point_step=data.shape[2],
        row_step=width * data.shape[2],
        data=array.array("B", data.tobytes()),
        is_dense=bool(np.isfinite(values).all()),
    )


def mask_message(mask: ObjectMask, header: Header) -> Image:
    (height, width), pixels = mask.shape, mask_pixels(mask)
    data, encoding = array.array("B", pixels.tobytes()), f"mono{8 * pixels.itemsize}"
    return Image(header=header, height=height, width=width, encoding=encoding, step=width * pixels.itemsize, data=data)
