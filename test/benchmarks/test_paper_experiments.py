from PIL import Image

from benchmarks import paper_experiments
from stocs_ros.cli.bench import Measurement, find_tasks, read_comparison
from stocs_ros.errors import Status
from stocs_ros.model.plan import Stats


def test_the_paper_has_figures_for_each_planar_example():
    figures = read_comparison(paper_experiments.HERE / "paper_planar.csv")
    assert figures.keys() == find_tasks([paper_experiments.EXAMPLES / "planar"]).keys()


def test_oracles_are_compared_on_the_tasks_that_all_of_them_solved(tmp_path, monkeypatch):
    def measure_all(tasks, assignments):
        assert {"recover=false", "time_limit=5"} <= set(assignments)
        hard = Status.TIMEOUT if "oracle=mvo" in assignments else Status.SUCCESS
        runs = [("a", Status.SUCCESS, 1.0, 2.0), ("b", Status.SUCCESS, 4.0, 4.0), ("hard", hard, 100.0, 100.0)]
        return [
            Measurement(name, status, "", Stats(solve_time=time, mean_index_points=points), 0, 0)
            for name, status, time, points in runs
        ]

    monkeypatch.setattr(paper_experiments, "measure_all", measure_all)
    table = paper_experiments.compare_oracles(paper_experiments.EXAMPLES, 5, tmp_path / "plot.png").splitlines()
    rows = [[cell.strip() for cell in line.split("|")[1:-1]] for line in table[2:7]]
    assert rows[0] == ["MVO", "2 of 3", "75%", "3.0", "2.00", "hard"]
    assert rows[4] == ["TAMVO+SD+TS", "3 of 3", "100%", "3.0", "2.00", ""]
    assert Image.open(tmp_path / "plot.png").format == "PNG"
