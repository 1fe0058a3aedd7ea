from setuptools import find_packages, setup

setup(
    name="stocs_ros",
    version="0.1.0",
    packages=find_packages(include=["stocs_ros*"]),
    entry_points={"console_scripts": ["stocs = stocs_ros.cli.main:main"]},
)
