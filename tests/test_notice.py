"""What is made from Copernicus's DEM carries the words that its licence asks for."""

import numpy as np
import pyisg
from helpers import table

import rbfgeoid as rg
from rbfgeoid.earth.lattice import labelled_grid
from rbfgeoid.formats.demtiles import COPERNICUS, notice_of
from rbfgeoid.formats.grids.writing import WRITERS


def test_a_hybrid_keeps_the_notice_in_every_format(tmp_path):
    axis, notice = np.linspace(45, 46, 5), notice_of([COPERNICUS])["notice"]
    assert "© DLR e.V." in notice and "do not incur any liability for any use" in notice
    grid = labelled_grid(axis, axis, np.full((5, 5), 48.0), kind="quasigeoid", notice=notice)
    hybrid = rg.fit_hybrid(grid, table(id=[1, 2, 3], lat=axis[:3], lon=axis[[0, 4, 1]], zeta=48.4)).grid
    for ending in WRITERS:
        rg.write_grid(hybrid, tmp_path / f"h.{ending}")
        assert rg.read_grid(tmp_path / f"h.{ending}").notice == notice, ending
    assert notice in pyisg.loads((tmp_path / "h.isg").read_text("utf-8"))["comment"]
