"""The environment: rigid solids in the world frame, each a signed distance field."""

from stocs_ros.geometry.solids.cloud_solid import CloudSolid
from stocs_ros.geometry.solids.mesh_solid import MeshSolid
from stocs_ros.geometry.solids.outline_solid import OutlineSolid
from stocs_ros.geometry.solids.primitives import Box, Plane
from stocs_ros.geometry.solids.solid import Solid, environment_distance

__all__ = ["Box", "CloudSolid", "MeshSolid", "OutlineSolid", "Plane", "Solid", "environment_distance"]
