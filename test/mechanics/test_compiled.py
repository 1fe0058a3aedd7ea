import os
import subprocess
import sys

PROGRAM = """
from stocs_ros.mechanics.compiled import compiled
double = compiled(lambda x: 2 * x)
print(double(21), sum(double.stats.cache_hits.values()))
"""
FULL_DISK = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (100, 100))"


def test_compiling_survives_an_old_coverage_a_full_disk_and_damaged_cache_files(tmp_path):
    (tmp_path / "coverage.py").write_text("")  # like the old ones, it lacks the types that Numba asks for
    (tmp_path / "program.py").write_text(PROGRAM)
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}

    def run(before=""):
        command = [sys.executable, "-B", "-c", f"{before}\nimport program, coverage"]
        return subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True).stdout.split()

    assert run(FULL_DISK) == ["42", "0"]
    assert run() == ["42", "0"]
    (index,), (code,) = tmp_path.rglob("*.nbi"), tmp_path.rglob("*.nbc")
    code.write_bytes(code.read_bytes().replace(b"ELF", b"elk"))
    assert run() == ["42", "0"]
    index.write_bytes(b"")
    assert run() == ["42", "0"]
    assert run() == ["42", "1"]
