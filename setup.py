from pathlib import Path

from setuptools import find_packages, setup

NAME = "stocs_ros"


def shared(folder: str, pattern: str) -> tuple[str, list[str]]:
    return f"share/{NAME}/{folder}", sorted(map(str, Path(folder).glob(pattern)))


setup(
    name=NAME,
    version="0.2.0",
    description="Plans pushes, pivots, rolls and slides from a depth camera's cloud, as a ROS 2 action.",
    maintainer="the stocs_ros contributors",
    license="MIT",
    python_requires=">=3.11",
    packages=find_packages(include=[f"{NAME}*"]),
    package_data={f"{NAME}.report": ["*.html", "*.js", "*.css"], f"{NAME}.robot": ["*.urdf"]},
    data_files=[
        ("share/ament_index/resource_index/packages", [f"resource/{NAME}"]),
        (f"share/{NAME}", ["package.xml"]),
        shared("config", "*.*"),
        shared("launch", "*.launch.py"),
    ],
    install_requires=[
        "click>=8.1",
        "drake>=1.51",
        "libigl>=2.6.2",
        "manifold3d>=3.1",
        "matplotlib>=3.9",
        "numba>=0.60",
        "numpy>=1.26",
        "open3d-cpu>=0.19; platform_machine == 'x86_64'",  # much smaller, but built for x86-64 alone
        "open3d>=0.19; platform_machine != 'x86_64'",
        "pillow>=10.4",
        "piqp>=0.6",
        "psutil",
        "pydantic>=2.5",
        "python-neo-lzf",
        "pyyaml",
        "rich",
        "scipy>=1.15",  # before that, nnls misses solutions, and margins and chosen contacts are silently poor
        "threadpoolctl",
        "trimesh",
        "xacro",
        "pycollada",
    ],
    extras_require={
        "bags": ["rosbags"],
        "simulation": ["mujoco"],
        "test": ["hypothesis", "py-trees", "pytest"],
    },
    entry_points={"console_scripts": ["stocs = stocs_ros.cli.main:main"]},
)
