"""The files that describe the interface agree with the code."""

import os
import re
import runpy
from pathlib import Path
from xml.etree import ElementTree

import pytest
import rclpy
import yaml

from stocs_ros.ros.conversions.stroke_messages import MOVE_CODES
from stocs_ros.ros.environment import config_file, prepare_ros
from stocs_ros.ros.server.parameters import Parameters
from stocs_ros.ros.settings import Settings

ROOT = Path(__file__).parents[2]


def test_the_parameter_file_and_page_are_up_to_date():
    for path, content in runpy.run_path(str(ROOT / "scripts/parameter_reference.py"))["FILES"].items():
        assert path.read_text() == content(), "run `make parameters`"


def test_ros_reads_the_parameter_file_in_any_namespace(ros, tmp_path):
    text = (ROOT / "config/stocs_planner.yaml").read_text()
    (tmp_path / "copy.yaml").write_text(text.replace("steps: 10", "steps: 12"))
    arguments = ["--ros-args", "--params-file", str(tmp_path / "copy.yaml")]
    for namespace in "/", "/left/arm":
        node = rclpy.create_node("stocs_planner", namespace=namespace, cli_args=arguments)
        assert Parameters(node).current == Settings.from_parameters({"defaults.steps": 12})
        node.destroy_node()


@pytest.mark.parametrize(
    ("text", "topics"), [("/a", ("/a",)), ("/a,b", ("/a", "b")), ("[/a, b]", ("/a", "b")), ("[]", ())]
)
def test_cameras_are_a_list_or_text_as_in_the_launch_file(ros, text, topics):
    node = rclpy.create_node("stocs_planner", cli_args=["--ros-args", "-p", f"cameras:={text}"])
    assert Parameters(node).current.node.cameras == topics
    node.destroy_node()


def test_the_docs_give_every_code():
    rows = re.findall(r"^\| (\d+) \| `(\w+)`", (ROOT / "docs/ros-interface.md").read_text(), re.MULTILINE)
    assert {name: int(code) for code, name in rows} == {"UNKNOWN": 0} | {
        status.name: code for status, code in MOVE_CODES.items()
    }


def test_the_rviz_view_names_topics_that_the_node_publishes(rig):
    displays = yaml.safe_load((ROOT / "config/stocs.rviz").read_text())["Visualization Manager"]["Displays"]
    for display in displays:
        (publisher,) = rig.until(lambda d=display: rig.node.get_publishers_info_by_topic(d["Topic"]["Value"]))
        assert publisher.topic_type.rpartition("/")[2] == display["Class"].rpartition("/")[2]


def test_the_dds_profile_keeps_udp_on_every_interface_for_other_hosts():
    profile = ElementTree.parse(config_file("fastdds.xml"))
    used = {entry.text for entry in profile.iterfind(".//{*}userTransports/{*}transport_id")}
    transports = [
        one for one in profile.iterfind(".//{*}transport_descriptor") if one.findtext("{*}transport_id") in used
    ]
    assert sorted(one.findtext("{*}type") for one in transports) == ["SHM", "UDPv4"]
    assert profile.find(".//{*}interfaceWhiteList") is None


@pytest.mark.parametrize(
    ("given", "profile", "warns"),
    [
        ({}, "fastdds.xml", False),
        ({"FASTRTPS_DEFAULT_PROFILES_FILE": "mine.xml"}, "mine.xml", False),
        ({"FASTDDS_BUILTIN_TRANSPORTS": "LARGE_DATA"}, "", False),
        ({"FASTDDS_DEFAULT_PROFILES_FILE": "unread.xml"}, "fastdds.xml", True),
    ],
)
def test_the_dds_profile_gives_way_only_to_settings_that_jazzy_reads(monkeypatch, capsys, given, profile, warns):
    monkeypatch.setattr(os, "environ", dict(given))
    prepare_ros()
    assert Path(os.environ.get("FASTRTPS_DEFAULT_PROFILES_FILE", "")).name == profile
    assert ("does not read" in capsys.readouterr().err) == warns
