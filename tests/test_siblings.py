"""`grids` and `regularization` stand alone, and a user's files of those names do no harm."""

import subprocess
import sys
from pathlib import Path


def printed(script, folder):
    (folder / "script.py").write_text(script)
    return subprocess.check_output([sys.executable, folder / "script.py"], text=True).split()


def test_a_user_s_own_grids_and_regularization_are_left_to_the_user(tmp_path):
    for name in ("grids", "regularization"):
        (tmp_path / f"{name}.py").write_text("OWNER = 'user'")
    script = (
        "import grids, rbfgeoid as rg\n"
        "[getattr(rg, name) for name in rg.__all__]\n"
        "import regularization\n"
        "print(grids.OWNER, regularization.OWNER)"
    )
    assert printed(script, tmp_path) == ["user", "user"]


def test_both_work_without_rbfgeoid(tmp_path):
    script = (
        "import sys, grids, regularization\nprint(len(grids.reuter_grid(2)[0]), 'rbfgeoid' in sys.modules)"
    )
    # At γ = 2: the poles, and four nodes on the equator.
    assert printed(script, tmp_path) == ["6", "False"]


def test_the_manual_s_example_of_both_runs(capsys):
    page = (Path(__file__).parents[1] / "docs/reference.md").read_text(encoding="utf-8")
    exec(page.partition("```python")[2].partition("```")[0], {})
    assert float(capsys.readouterr().out) < 0.3
