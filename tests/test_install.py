import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from cells import outline_table

ROOT = Path(__file__).parents[1]


@pytest.mark.slow
def test_it_runs_from_a_read_only_install_without_a_home(tmp_path):
    site, blocked = tmp_path / "site", tmp_path / "a file"
    for marker in ROOT.glob("*/py.typed"):
        package = site / "vesicula" / marker.parent.name.replace("api", "")
        without = shutil.ignore_patterns("__pycache__")
        shutil.copytree(marker.parent, package, ignore=without, dirs_exist_ok=True)
    packages = [module.parent for module in site.rglob("__init__.py")]
    for package in packages:
        (package / "__pycache__").touch()  # root ignores permissions, but cannot make this a folder
        package.chmod(0o555)
    blocked.touch()
    (tmp_path / "c.csv").write_text(outline_table())
    before = set(site.rglob("*"))
    caches = dict.fromkeys(
        ("HOME", "XDG_CACHE_HOME", "XDG_CONFIG_HOME", "NUMBA_CACHE_DIR"), str(blocked)
    )
    code = "import sys, vesicula.cli as c; print(c.__file__); sys.exit(c.main())"
    quick = ["--set", "mesh.size=0.5", "--set", "run.times=60", "--seed", "1"]
    process = subprocess.run(
        [sys.executable, "-c", code, "run", "--counts", "--cell", "c.csv", *quick, "--out", "out"],
        cwd=tmp_path,
        env=os.environ | caches | {"PYTHONPATH": str(site)},
        capture_output=True,
        text=True,
    )
    for package in packages:
        package.chmod(0o755)
    assert process.stdout.startswith(str(site)) and process.stdout.endswith("Verdict: agree\n"), (
        process.stderr
    )
    assert set(site.rglob("*")) == before
