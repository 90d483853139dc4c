"""What Windows does otherwise: files that are held open, drives, devices, and other programs' PROJ."""

import os
import sqlite3
import subprocess
import sys
import tomllib
import zipfile
from contextlib import closing
from pathlib import Path, PureWindowsPath

import numpy as np
import pyproj
import pytest
import rasterio
from helpers import cli

import rbfgeoid as rg
from rbfgeoid.formats.files import unpacked
from rbfgeoid.formats.staging import staged

on_windows = pytest.mark.skipif(sys.platform != "win32", reason="only Windows locks a file that is open")


def contents(folder):
    return {path.relative_to(folder): path.is_file() and path.read_bytes() for path in folder.rglob("*")}


@pytest.fixture(scope="module")
def results(tiny_project):
    return rg.run(tiny_project, overrides={"output.formats": ["gtx"]}).folder


@on_windows
@pytest.mark.parametrize("name", ["quasigeoid.tif", "observations.csv", "summary.json", "quasigeoid.gtx"])
def test_a_rerun_finds_an_open_result_before_the_fit(tiny_project, results, name, monkeypatch):
    """The rerun would replace the first three, and remove the last."""
    monkeypatch.setattr(rg.Splines, "fit", lambda *_: pytest.fail("the fit was begun"))
    before = contents(results)
    with (results / name).open("rb"):
        outcome = cli("run", tiny_project, "--set", "region.spacing=0.05")
    assert outcome.exit_code == 2
    assert f"{name}: it is open in another program" in outcome.output
    assert contents(results) == before


@on_windows
def test_a_result_that_is_opened_during_the_fit_leaves_the_earlier_run_whole(tiny_project, results, request):
    before, fit = contents(results), rg.Splines.fit

    def opening(*arguments):
        request.addfinalizer((results / "validation.csv").open("rb").close)
        return fit(*arguments)

    with pytest.MonkeyPatch.context() as patch, pytest.raises(rg.InputError, match="open in another program"):
        patch.setattr(rg.Splines, "fit", opening)
        rg.run(tiny_project, overrides={"region.spacing": 0.05})
    assert contents(results) == before


@on_windows
def test_a_read_only_result_is_kept(tmp_path):
    (tmp_path / "a").write_text("earlier")
    (tmp_path / "a").chmod(0o444)
    with pytest.raises(rg.InputError, match="a: it is marked read-only"), staged(tmp_path) as scratch:
        (scratch / "a").write_text("new")
    assert contents(tmp_path) == {Path("a"): b"earlier"}


@pytest.mark.parametrize("failing", range(6))
def test_a_move_that_fails_undoes_those_before_it(tmp_path, monkeypatch, failing):
    """Three earlier files go aside, and three new ones come. No check can rule out that one is opened just then."""
    for name in ("a", "b", "outdated"):
        (tmp_path / name).write_text(f"earlier {name}")
    before, move, count = contents(tmp_path), Path.replace, iter(range(99))

    def replace(source, target):
        if next(count) == failing:
            raise PermissionError
        return move(source, target)

    monkeypatch.setattr(Path, "replace", replace)
    with (
        pytest.raises(rg.InputError, match="open in another program"),
        staged(tmp_path, [tmp_path / "outdated"]) as scratch,
    ):
        for name in "abc":
            (scratch / name).write_text("new")
    assert contents(tmp_path) == before


def test_results_are_made_with_the_rights_of_their_folder(tmp_path, monkeypatch):
    """On Windows, Python gives a folder of mode 700 to its owner alone, and its files keep that when they move."""
    make, modes = os.mkdir, set()
    monkeypatch.setattr(os, "mkdir", lambda path, mode=0o777: (modes.add(mode), make(path, mode)))
    with staged(tmp_path) as scratch:
        (scratch / "a").write_text("new")
    assert modes == {0o777}


def test_a_folder_without_rights_is_refused_before_the_work(tmp_path, monkeypatch):
    """Windows calls every folder writable."""

    def refuse(*_):
        raise PermissionError(13, "Access is denied")

    monkeypatch.setattr(os, "mkdir", refuse)
    with pytest.raises(rg.InputError, match=r"not a writable folder \(Access is denied\)"), staged(tmp_path):
        pytest.fail("the work was begun")


def test_init_names_a_file_on_another_drive(tiny_project, tmp_path):
    """Under Wine, Python's own folder is on Z: and the scratch folder on C:."""
    far = Path(os.__file__)
    written = rg.init_project(tiny_project.with_name("g.csv"), tmp_path / "p.toml", ggm=far)
    named = tomllib.loads(written.read_text(encoding="utf-8"))["ggm"]["file"]
    assert (tmp_path / named).samefile(far)


def test_no_member_of_an_archive_leads_to_a_drive_or_a_device(tmp_path):
    names = [
        "D:a.tif",
        "x/D:D:b.tif",
        "c.tif:stream",
        "NUL",
        "con.prj",
        "COM1 .tif",
        "why?.tif",
        "contour.tif",
    ]
    with zipfile.ZipFile(tmp_path / "tiles.zip", "w") as archive:
        for name in names:
            archive.writestr(name, name)
    with unpacked(tmp_path / "tiles.zip") as folder:
        found = {path.read_text(): path.name for path in folder.iterdir()}
    assert sorted(found) == sorted(names)
    assert [PureWindowsPath("C:/scratch", name).parent.name for name in found.values()] == ["scratch"] * 8
    assert [found[name] for name in ("NUL", "con.prj", "contour.tif")] == ["_NUL", "_con.prj", "contour.tif"]


def test_another_program_s_database_of_proj_moves_no_dem(tmp_path):
    with closing(sqlite3.connect(tmp_path / "proj.db")) as database, database:
        database.execute("CREATE TABLE metadata (key, value)")
        layout = [("DATABASE.LAYOUT.VERSION.MAJOR", "1"), ("DATABASE.LAYOUT.VERSION.MINOR", "0")]
        database.executemany("INSERT INTO metadata VALUES (?, ?)", layout)
    # Each cell's height is its ED50 easting, less 500 km.
    place = {"crs": "EPSG:23032", "transform": rasterio.Affine(100, 0, 500_000, 0, -100, 5_500_000)}
    with rasterio.open(tmp_path / "ed50.tif", "w", "GTiff", 20, 20, 1, dtype="float32", **place) as dem:
        dem.write(np.tile(np.arange(50, 2000, 100, "float32"), (20, 1)), 1)
    script = "import rbfgeoid as rg; rg.write_grid(rg.read_grid('ed50.tif'), 'wgs84.tif')"
    foreign = dict.fromkeys(["PROJ_LIB", "PROJ_DATA"], str(tmp_path))

    subprocess.run([sys.executable, "-c", script], cwd=tmp_path, env=os.environ | foreign, check=True)

    with rasterio.open(tmp_path / "wgs84.tif") as written:
        easting, _ = pyproj.Transformer.from_crs(4326, 23032, always_xy=True).transform(*written.xy(10, 10))
        assert written.crs.to_epsg() == 4326
        # The datum shift is 70 m here, and PROJ's several versions of it differ by a few.
        assert written.read(1)[10, 10] == pytest.approx(easting - 500_000, abs=5)
