"""Models and terrain by name, from a server of the test's own."""

import hashlib
import json
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from threading import Thread

import numpy as np
import pytest
import xarray as xr
from helpers import points_at

import rbfgeoid as rg
from rbfgeoid.earth.lattice import labelled_grid
from rbfgeoid.formats import demtiles, downloads
from rbfgeoid.workflow.inputs import read_inputs
from rbfgeoid.workflow.loading import load_project

MODEL = (
    b"earth_gravity_constant 3.986004415E+14\nradius 6378136.3\ntide_system tide_free\nend_of_head\n"
    b"gfc 2 0 -4.84165e-04 0.0\ngfc 2 1 0.0 0.0\ngfc 2 2 2.4e-06 -1.4e-06\n"
)
TILES = {"Copernicus_DSM_COG_30_S01_00_W001_00_DEM": -1, "Copernicus_DSM_COG_30_S01_00_E000_00_DEM": 0}


class Handler(SimpleHTTPRequestHandler):
    """Serves ranges. Each request takes the first of `faults`: a status, or the bytes after which it breaks off."""

    faults, starts = [], []

    def do_GET(self):
        path, fault = Path(self.translate_path(self.path)), self.faults.pop(0) if self.faults else None
        self.starts.append(start := int(self.headers.get("Range", "bytes=0-")[6:-1]))
        if fault and fault < 1000:
            self.send_error(fault)
        elif fault or start:
            content = path.read_bytes()[start:]
            self.send_response(206 if start else 200)
            self.send_header("Content-Length", str(len(content)))
            self.end_headers()
            self.wfile.write(content[:fault])
        else:
            super().do_GET()


@pytest.fixture
def server(tmp_path, monkeypatch):
    served = tmp_path / "served"
    for name, west in TILES.items():
        lat, lon = np.arange(-29, 1) / 30, west + np.arange(30) / 30
        rg.write_grid(
            labelled_grid(lat, lon, 500 + 100 * lon + 0 * lat[:, None]), served / f"copernicus-90/{name}.tif"
        )
    (served / "copernicus-90/tileList.txt").write_text("\r\n".join(TILES))
    (served / "EGM96.gfc").write_bytes(MODEL)
    monkeypatch.setitem(downloads.MODELS, "EGM96", ("", hashlib.sha256(MODEL).hexdigest()))
    monkeypatch.setattr(downloads, "PAUSE_SECONDS", 0)
    monkeypatch.setattr(Handler, "faults", [])
    monkeypatch.setattr(Handler, "starts", [])
    with ThreadingHTTPServer(("127.0.0.1", 0), partial(Handler, directory=served)) as running:
        Thread(target=running.serve_forever, args=[0.02], daemon=True).start()
        monkeypatch.setenv("RBFGEOID_MIRROR", f"http://127.0.0.1:{running.server_port}")
        monkeypatch.setenv("RBFGEOID_CACHE", str(tmp_path / "cache"))
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        yield served
        running.shutdown()


@pytest.fixture
def project(tmp_path):
    (tmp_path / "g.csv").write_text("lat,lon,value\n-0.5,0.1,3\n")
    (tmp_path / "project.toml").write_text(
        '[region]\nsouth = -0.6\nnorth = 0.4\nwest = -0.5\neast = 0.5\n[ggm]\nname = "egm96"\n'
        '[terrain]\nname = "copernicus-90"\n[[observations]]\nfile = "g.csv"\nkind = "anomaly"\n'
    )
    return load_project(tmp_path / "project.toml")


def test_named_inputs_are_downloaded_once(server, project):
    read_inputs(project)
    server.rename(server.with_name("gone"))
    inputs = read_inputs(project)
    assert inputs.ggm.max_degree == 2
    # Across the tiles' seam, and at sea.
    heights = inputs.dems[0].bilinear(np.array([-0.5, -0.5, 0.3]), np.array([-0.01, 0.4, 0]))
    np.testing.assert_allclose(heights, [499, 540, 0], atol=1e-3)
    assert project.checksums()["EGM96.gfc"] == hashlib.sha256(MODEL).hexdigest()


def test_a_failed_download_says_which_file_to_put_where(server, project, tmp_path):
    (server / "EGM96.gfc").unlink()
    with pytest.raises(
        rg.InputError, match=r"line 7: ggm.name: .*/EGM96.gfc could not .*404.* put it at .*cache.EGM96.gfc"
    ):
        read_inputs(project)
    (tmp_path / "cache/EGM96.gfc").write_bytes(MODEL)
    assert read_inputs(project).ggm.name == "EGM96.gfc"


def test_a_download_with_another_checksum_is_not_kept(server, project, tmp_path):
    (server / "EGM96.gfc").write_bytes(MODEL.replace(b"2.4e", b"2.5e"))
    with pytest.raises(rg.InputError, match="checksum"):
        read_inputs(project)
    assert [path.name for path in (tmp_path / "cache").iterdir()] == ["copernicus-90"]


def test_a_transfer_goes_on_as_long_as_it_gains_and_a_later_run_takes_up_the_rest(server, tmp_path):
    (server / "large.bin").write_bytes(content := np.random.default_rng(0).bytes(2**18))
    digest, piece = hashlib.sha256(content).hexdigest(), 2**15
    Handler.faults += [503, 429, *[piece] * 6, 503, 503, 503]
    with pytest.raises(rg.InputError, match="503"):
        downloads.fetch("", "large.bin", digest)
    assert downloads.fetch("", "large.bin", digest).read_bytes() == content
    assert Handler.starts == [piece * each for each in (0, 0, 0, 1, 2, 3, 4, 5, 6, 6, 6, 6)]
    assert [path.name for path in (tmp_path / "cache").iterdir()] == ["large.bin"]


@pytest.mark.parametrize("name", ["login.html", "tileList.txt"])
def test_a_web_page_is_not_kept_whatever_type_it_is_served_as(server, tmp_path, name):
    (server / name).write_text("\n<!DOCTYPE html><html>")
    with pytest.raises(rg.InputError, match="a web page"):
        downloads.fetch("", name)
    assert not list((tmp_path / "cache").iterdir())


@pytest.mark.parametrize(
    ("region", "names"),
    [
        ((50, 55, -9, -6), ["N60W015"]),
        ((-1, 1, 179, -179), ["N00E165", "N00W180", "N15E165", "N15W180"]),
        ((-24, -20, 20, 25), ["S15E015"]),
    ],
)
def test_etopo_s_tiles_are_named_by_their_north_west_corners(monkeypatch, region, names):
    monkeypatch.setattr(demtiles, "fetch", lambda address, _: address.rpartition("/")[2])
    found = demtiles.fetch_tiles(["etopo-2022"], rg.Region(*region))["etopo-2022"]
    assert found == [f"ETOPO_2022_v1_15s_{each}_surface.tif" for each in names]


def serve_terrain(server, heights):
    """Copernicus from 5° to 10° north and east with these heights by longitude, over a sea floor at −1000 m."""
    names = []
    for south, west in np.ndindex(5, 5):
        lat, lon = 5 + south + np.arange(1, 21) / 20, 5 + west + np.arange(20) / 20
        names.append(f"Copernicus_DSM_COG_30_N{5 + south:02}_00_E{5 + west:03}_00_DEM")
        tile = labelled_grid(lat, lon, heights(lon) + 0 * lat[:, None])
        rg.write_grid(tile, server / f"copernicus-90/{names[-1]}.tif")
    (server / "copernicus-90/tileList.txt").write_text("\n".join(names))
    axis = (np.arange(150) + 0.5) / 10
    floor = labelled_grid(axis, axis, np.full((150, 150), -1000.0))
    rg.write_grid(floor, server / "etopo-2022/ETOPO_2022_v1_15s_N15E000_surface.tif")


@pytest.fixture
def first_project(server, tmp_path, monkeypatch):
    """As `init` writes it, with a model that varies in time."""
    timed = MODEL.replace(b"gfc 2 0 -4.84165e-04 0.0", b"gfct 2 0 -4.84165e-04 0.0 0 0 20100101")
    for name in downloads.MODELS:
        (server / f"{name}.gfc").write_bytes(timed)
        monkeypatch.setitem(downloads.MODELS, name, ("", None))
    (tmp_path / "g.csv").write_text("lat,lon,height,value\n7.1,7.1,0,3\n7.9,7.9,0,3\n7.5,7.5,0,3\n")
    return rg.init_project(tmp_path / "g.csv", tmp_path / "first.toml")


def test_init_s_project_fetches_no_sea_floor_inland_and_a_model_with_goce(server, first_project, caplog):
    serve_terrain(server, lambda lon: 100 * lon)
    inputs = read_inputs(load_project(first_project))
    assert [dem.source for dem in inputs.dems] == ["copernicus-90"]
    assert inputs.ggm.name.startswith("GOCO06s")
    assert not caplog.text


def test_init_s_project_has_a_sea_floor_on_a_coast_and_leaves_low_land_dry(server, first_project, caplog):
    serve_terrain(server, lambda lon: np.select([lon < 7.3, lon < 7.6], [0, 200], -400.0))
    inputs = read_inputs(load_project(first_project))
    lat, lon = np.full(4, 7.5), np.array([7, 7.45, 7.9, 10.5])
    assert [dem.source for dem in inputs.dems] == ["copernicus-90", "etopo-2022"]
    np.testing.assert_allclose(inputs.dems[0].bilinear(lat, lon)[:3], [-1000, 200, -400])
    np.testing.assert_allclose(inputs.terrain._ground(lat, lon), [0, 200, -400, 0])
    assert not caplog.text


@pytest.mark.slow
def test_a_run_s_files_carry_copernicus_s_notice_and_its_model_keeps_the_land_dry(
    server, first_project, monkeypatch
):
    monkeypatch.setattr("rbfgeoid.report.saving.rendered", lambda *_: b"")
    serve_terrain(server, lambda lon: np.where(lon < 7, 0, -4.0))
    lat, lon, value = np.random.default_rng(0).uniform([[7.1], [7.1], [0]], [[7.9], [7.9], [1]], (3, 60))
    points = points_at(lat, lon, -4 + 0 * lat)
    known = read_inputs(load_project(first_project)).known.predict(points)
    rg.write_points(points.assign(value=known.anomaly + value), first_project.with_name("g.csv"))
    keys = {"region.spacing": 0.1, "model.gamma": 300, "output.figures": [], "output.formats": ["gtx", "isg"]}

    folder = rg.run(first_project, overrides=keys).folder

    notices = [json.loads((folder / "summary.json").read_text())["notice"]]
    notices += [
        xr.load_dataset((folder / "model.nc").read_bytes()).notice,
        (folder / "report.html").read_text("utf-8"),
    ]
    notices += [rg.read_grid(folder / f"quasigeoid.{each}").notice for each in ("nc", "tif", "gtx")]
    assert all("© DLR e.V. 2010-2014 and © Airbus" in each for each in notices)
    ground = rg.read_model(folder / "model.nc")._ground(np.full(2, 7.5), np.array([6.5, 7.5]))
    np.testing.assert_allclose(ground, [0, -4])


def test_two_named_models_are_joined_with_the_shorter_one_as_the_low_degrees(server, first_project):
    longer = MODEL + b"".join(b"gfc 3 %d 1e-6 0.0\n" % order for order in range(4))
    (server / "XGM2019e_2159.gfc").write_bytes(longer)
    keys = {"ggm.name": ["xgm2019e-2159", "GOCO06s"], "terrain": None}
    ggm = read_inputs(load_project(first_project, keys)).ggm
    assert (ggm.name, ggm.max_degree) == ("GOCO06s.gfc + XGM2019e_2159.gfc", 3)


def test_copernicus_has_dry_land_below_zero_and_no_gap_where_its_cells_widen(server, project):
    for name, west, south, count in (("S01_00_E000", 0, -1, 30), ("N00_00_E000", 0, 0, 10)):
        lat, lon = south + np.arange(1, 31) / 30, west + np.arange(count) / count
        tile = server / f"copernicus-90/Copernicus_DSM_COG_30_{name}_00_DEM.tif"
        rg.write_grid(labelled_grid(lat, lon, np.full((30, count), -400.0)), tile)
    (server / "copernicus-90/tileList.txt").write_text("\n".join([*TILES, tile.stem]))
    terrain = read_inputs(project).terrain
    np.testing.assert_allclose(terrain._ground(np.array([0.5, -0.5]), np.array([29 / 30, 0.5])), -400)
