"""The manual's links lead somewhere, and its Python runs."""

import inspect
import re
import runpy
from enum import Enum
from pathlib import Path

import pytest

import stocs_ros
from stocs_ros.errors import InvalidInputError
from stocs_ros.settings import SettingsGroup

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
PYTHON_PAGE = (ROOT / "docs" / "python.md").read_text()
TUTORIAL = (ROOT / "docs" / "tutorial.md").read_text()
API_SCRIPT = runpy.run_path(str(ROOT / "scripts/api_reference.py"))


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_to_files(page):
    targets = re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text())
    assert [target for target in targets if not (page.parent / target).exists()] == []


@pytest.mark.parametrize(
    "code", re.findall(r"```python\n(.*?)```", PYTHON_PAGE, re.DOTALL), ids=["file", "code", "strokes", "predict"]
)
def test_the_api_examples_plan(code, tmp_path, monkeypatch):
    (tmp_path / "examples").symlink_to(ROOT / "examples")
    monkeypatch.chdir(tmp_path)
    names = {}
    exec(code, names)
    assert names["plan"].success


@pytest.mark.parametrize("text", re.findall(r"```yaml\n(.*?)```", TUTORIAL, re.DOTALL), ids=["mesh", "tool", "camera"])
def test_the_tutorials_tasks_are_planned(text, tmp_path):
    for file in ROOT / "examples/spatial/bottle.obj", *(ROOT / "examples/camera").glob("*.png"):
        (tmp_path / file.name).symlink_to(file)
    (tmp_path / "task.yaml").write_text(text)
    task = stocs_ros.load_task(tmp_path / "task.yaml")
    plan = stocs_ros.plan(task)
    assert plan.success, plan.message
    assert task.goal.excess(plan.end) < 1e-4


def test_the_api_reference_is_up_to_date():
    assert API_SCRIPT["PAGE"].read_text() == API_SCRIPT["reference_page"](), "run `make api`"


@pytest.mark.parametrize("name", stocs_ros.__all__)
def test_every_exported_name_loads_and_documents_its_arguments(name):
    value = getattr(stocs_ros, name)
    assert value.__name__ == name
    entry = API_SCRIPT["PAGE"].read_text().partition(f"### `{name}`\n")[2].partition("\n#")[0]
    assert entry
    if not (inspect.isclass(value) and issubclass(value, (Enum, SettingsGroup, InvalidInputError))):
        assert [one for one in inspect.signature(value).parameters if f"| `{one}` |" not in entry] == []
