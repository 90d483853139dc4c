"""Models and terrain by name, from a server of the test's own."""

import hashlib
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from threading import Thread

import numpy as np
import pytest

import rbfgeoid as rg
from rbfgeoid.earth.lattice import labelled_grid
from rbfgeoid.formats import downloads
from rbfgeoid.workflow.inputs import read_inputs
from rbfgeoid.workflow.loading import load_project

MODEL = (
    b"earth_gravity_constant 3.986004415E+14\nradius 6378136.3\ntide_system tide_free\nend_of_head\n"
    b"gfc 2 0 -4.84165e-04 0.0\ngfc 2 1 0.0 0.0\ngfc 2 2 2.4e-06 -1.4e-06\n"
)
TILES = {"Copernicus_DSM_COG_30_S01_00_W001_00_DEM": -1, "Copernicus_DSM_COG_30_S01_00_E000_00_DEM": 0}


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
    with ThreadingHTTPServer(
        ("127.0.0.1", 0), partial(SimpleHTTPRequestHandler, directory=served)
    ) as running:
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
        rg.InputError, match=r"line 7: ggm.name: .*/EGM96.gfc could not .* put it at .*cache/EGM96.gfc"
    ):
        read_inputs(project)
    (tmp_path / "cache/EGM96.gfc").write_bytes(MODEL)
    assert read_inputs(project).ggm.name == "EGM96.gfc"


def test_a_download_with_another_checksum_is_not_kept(server, project, tmp_path):
    (server / "EGM96.gfc").write_bytes(MODEL.replace(b"2.4e", b"2.5e"))
    with pytest.raises(rg.InputError, match="checksum"):
        read_inputs(project)
    assert [path.name for path in (tmp_path / "cache").iterdir()] == ["copernicus-90"]
