"""Surface normals for point clouds that come without any."""

import numpy as np

from stocs_ros.geometry.arrays import Array, dot, norm

NEIGHBOURS = 12
ORIENTED_POINTS = 4000


def estimate_normals(points: Array) -> Array:
    """Unit normals that point out of a closed surface, and up from an open one."""
    import open3d as o3d
    from scipy.spatial import KDTree

    def cloud_with_normals(of: Array) -> "o3d.geometry.PointCloud":
        cloud = o3d.geometry.PointCloud(o3d.utility.Vector3dVector(of))
        cloud.estimate_normals(o3d.geometry.KDTreeSearchParamKNN(NEIGHBOURS))
        return cloud

    # Consistent orientation is slow, so a subset is oriented and the rest follow it. The jitter
    # keeps Qhull, which Open3D uses for this, from refusing a flat or regular cloud.
    random = np.random.default_rng(0)
    few = random.permutation(points)[:ORIENTED_POINTS]
    few = few + random.normal(size=few.shape) * 1e-5 * np.ptp(points, axis=0).max()
    guide = cloud_with_normals(few)
    guide.orient_normals_consistent_tangent_plane(min(NEIGHBOURS, len(few) - 1))
    guides = np.array(guide.normals)
    mean = guides.mean(axis=0)
    facing = mean[2] if norm(mean) > 0.3 and abs(mean[2]) > 0.1 else dot(guides, few - few.mean(axis=0)).sum()
    guides *= 1 if facing >= 0 else -1
    normals = np.array(cloud_with_normals(points).normals)
    return np.where(dot(normals, guides[KDTree(few).query(points)[1]])[:, None] < 0, -normals, normals)
