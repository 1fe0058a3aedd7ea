"""Draws depth.png and mask.png with the simulated camera: a carton on a table, with a box and a wall beside it."""

from dataclasses import replace
from pathlib import Path

import numpy as np
from PIL import Image

from stocs_ros import Mesh, Pose
from stocs_ros.files.formats.captures import write_mask
from stocs_ros.simulation.camera import DepthCamera

CAMERA = DepthCamera(Pose((0.5, -0.5, 0.55), (-0.9238795, 0, 0, 0.3826834)), width=320, height=240)
CARTON = Mesh.box((0.12, 0.08, 0.06)).transformed(Pose((0.45, 0, 0.03)))
OTHERS = [
    Mesh.box((0.06, 0.06, 0.11)).transformed(Pose((0.43, 0.07, 0.055))),
    Mesh.box((0.9, 0.02, 0.2)).transformed(Pose((0.5, 0.25, 0.1))),
    Mesh.box((1.0, 0.8, 0.02)).transformed(Pose((0.5, 0, -0.01))),
]

if __name__ == "__main__":
    folder = Path(__file__).parent
    depth = CAMERA.capture([CARTON, *OTHERS]).points[..., 2]
    Image.fromarray(np.nan_to_num(1000 * depth).round().astype(np.uint16)).save(folder / "depth.png", optimize=True)
    write_mask(np.isfinite(replace(CAMERA, noise=0).capture([CARTON]).points[..., 2]), folder / "mask.png")
