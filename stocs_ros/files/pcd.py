"""PCD files, read by Open3D, with the checks and the rows that it leaves out."""

from pathlib import Path

from stocs_ros.errors import InvalidInputError
from stocs_ros.geometry.arrays import Array
from stocs_ros.perception.capture.decode import MAX_PIXELS, invalid_capture


def read_pcd(path: Path) -> Array:
    """The points as (height, width, 3), exactly as written."""
    import open3d as o3d

    count, height, whole = _inspect(path)
    if not 0 < count <= MAX_PIXELS:
        raise invalid_capture(f"{path}: its header declares {count:,} points; a cloud has 1 to {MAX_PIXELS:,}")
    # Open3D tells of a damaged file by a log line and an empty cloud.
    with o3d.utility.VerbosityContextManager(o3d.utility.VerbosityLevel.Error):
        try:
            cloud = o3d.t.io.read_point_cloud(str(path), format="pcd")
        except RuntimeError:
            cloud = o3d.t.geometry.PointCloud()
    if not whole or "positions" not in cloud.point or len(cloud.point.positions) != count:
        raise invalid_capture(f"{path}: the file is damaged, or shorter than the {count:,} points that it declares")
    return cloud.point.positions.numpy().astype(float).reshape(height if count % height == 0 else 1, -1, 3)


def _inspect(path: Path) -> tuple[int, int, bool]:
    """The declared points and rows, and whether a text file has a full line for each point."""
    header: dict[bytes, list[bytes]] = {}
    try:
        with path.open("rb") as file:
            for _ in range(100):
                key, *values = file.readline(4096).split() or [b""]
                header[key] = values
                if key == b"DATA":
                    break
            width, height, declared = (
                int(text) if (text := b"".join(header.get(key, []))).isdigit() else 0
                for key in (b"WIDTH", b"HEIGHT", b"POINTS")
            )
            count, columns = declared or width * height, len(header.get(b"FIELDS", []))
            whole = header.get(b"DATA") != [b"ascii"] or sum(len(line.split()) >= columns for line in file) >= count
    except OSError as error:
        raise InvalidInputError(f"{path}: {error.strerror}") from None
    return count, max(height, 1), whole
