import pickle

import pytest
import yaml

from stocs_ros import InvalidInputError, load_robot
from stocs_ros.files.task_file import read_request, write_request
from stocs_ros.robot.description import describe
from stocs_ros.robot.example import PLAIN_ARM_URDF, READY

XACRO = """<robot name="r" xmlns:xacro="http://www.ros.org/wiki/xacro">
  <xacro:arg name="long" default="false"/>
  <xacro:include filename="$(find parts)/link.xacro"/>
  <xacro:property name="sizes" value="${xacro.load_yaml('sizes.yaml')}"/>
  <xacro:part name="a"/><xacro:part name="b"/>
  <joint name="j" type="continuous"><parent link="a"/><child link="b"/><origin xyz="EXPRESSION 0 0"/></joint>
</robot>"""


def expanded(folder, expression, **options):
    (folder / "parts").mkdir()
    (folder / "parts" / "link.xacro").write_text(
        '<robot xmlns:xacro="http://www.ros.org/wiki/xacro">'
        '<xacro:macro name="part" params="name"><link name="${name}"/></xacro:macro></robot>'
    )
    (folder / "sizes.yaml").write_text("arm: {lengths: [1, 2], angle: !degrees 60}")
    (folder / "arm.xacro").write_text(XACRO.replace("EXPRESSION", expression))
    return load_robot(folder / "arm.xacro", "b", {"j": 0}, **options)


def test_xacro_is_expanded_with_its_arguments_includes_and_yaml(tmp_path):
    expression = "${sizes.arm['lengths'][int('$(arg long)'.upper() == 'TRUE')] * math.cos(sizes.arm.angle) + pi}"
    robot = expanded(tmp_path, expression, xacro_arguments={"long": True})
    assert describe(robot).joints["j"].origin.position[0] == pytest.approx(4.14159265)


@pytest.mark.parametrize(
    ("expression", "words"),
    [
        ("${[x.__class__ for x in [1]]}", "may not read .__class__"),
        ("${(lambda: 1)()}", "may not hold a Lambda"),
        ("${python.vars(xacro)}", "vars is not defined"),
        ("${xacro.root}", "root is not defined"),
        ("${open('sizes.yaml')}", "open"),
        ("$(eval 1 + 1)", "not supported"),
        ("$(find absent)", "the package absent was not found"),
    ],
)
def test_xacro_expressions_reach_nothing_but_plain_values(tmp_path, expression, words):
    with pytest.raises(InvalidInputError, match=f"cannot expand .*arm.xacro.*{words}"):
        expanded(tmp_path, expression)


def test_a_task_with_a_robot_is_in_strokes_and_survives_saving_and_pickling(tmp_path):
    (tmp_path / "a.srdf").write_text('<robot><disable_collisions link1="rod" link2="base"/></robot>')
    robot = {"urdf": PLAIN_ARM_URDF, "tool_frame": "tip", "joints": READY, "srdf": "a.srdf"}
    robot |= {"base": {"position": [0, 0, 0.1]}, "max_acceleration": 2}
    task = {"object": {"box": {"size": [0.1] * 3}, "mass": 1}, "robot": robot}
    task |= {end: {"position": [0.5, 0, 0.05]} for end in ("start", "goal")}
    (tmp_path / "task.yaml").write_text(yaml.safe_dump(task))
    write_request(pickle.loads(pickle.dumps(read_request(tmp_path / "task.yaml"))), tmp_path / "again.yaml")
    again = read_request(tmp_path / "again.yaml")
    assert again.in_strokes
    assert (again.robot.joints, again.robot.max_acceleration, again.robot.base.position[2]) == (READY, 2, 0.1)
    assert describe(again.robot).unchecked_pairs == {frozenset(("base", "rod"))}
