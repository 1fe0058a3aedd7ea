"""The manual's links lead somewhere, and its Python runs."""

import re
from pathlib import Path

import pytest

import stocs_ros

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
API_PAGE = (ROOT / "docs" / "python.md").read_text()


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_to_files(page):
    targets = re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text())
    assert [target for target in targets if not (page.parent / target).exists()] == []


@pytest.mark.parametrize(
    "code", re.findall(r"```python\n(.*?)```", API_PAGE, re.DOTALL), ids=["file", "code", "predict"]
)
def test_the_api_examples_plan(code, tmp_path, monkeypatch):
    (tmp_path / "examples").symlink_to(ROOT / "examples")
    monkeypatch.chdir(tmp_path)
    names = {}
    exec(code, names)
    assert names["plan"].success


@pytest.mark.parametrize("name", stocs_ros.__all__)
def test_every_exported_name_loads_and_is_documented(name):
    assert getattr(stocs_ros, name).__name__ == name
    assert re.search(rf"`{name}\b", API_PAGE)
