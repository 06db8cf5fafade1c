import ast
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
BELOW = {
    "model": set(),
    "agent": {"model"},
    "continuum": {"model"},
    "formats": {"model"},
    "coupling": {"model", "agent", "continuum"},
    "patterns": {"model", "agent"},
    "report": {"model", "formats", "coupling", "patterns", "validation"},
    "validation": {"model", "agent", "continuum", "coupling"},
    "cli": {
        "model",
        "agent",
        "continuum",
        "formats",
        "coupling",
        "patterns",
        "report",
        "validation",
    },
}


@pytest.mark.parametrize("package", BELOW)
def test_imports_point_one_way(package):
    imported = set()
    for path in (ROOT / package).glob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.level == 2:
                names = [node.module] if node.module else [alias.name for alias in node.names]
                imported |= {name.partition(".")[0] for name in names}
    assert imported <= BELOW[package]


def test_help_needs_no_numerical_library():
    code = "import sys, vesicula.cli; sys.exit('numpy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
