"""What can be shown of the terrain and the harmonics on accelerators, without one."""

import subprocess
import sys
from pathlib import Path

import jax
import numpy as np
import pytest

from experiments.benchmark import accelerator
from rbfgeoid.harmonics import legendre, packets
from rbfgeoid.harmonics.series import SolidSeries
from rbfgeoid.terrain import sums

ones = np.ones
GEOMETRY = ones((4, 8, 5)), ones((2, 8, 5)), ones((4, 8))
PRISMS, ROUGH = (jax.jit(each, static_argnums=4) for each in sums.ON_DEVICES)
STEPS = {
    legendre.next_functions: (legendre.Recursion(*ones((3, 4, 8))), ones((6, 2, 4, 1)), ones(8), ones(8)),
    legendre.add_terms: (ones((4, 8, 6)), ones((5, 4, 8)), ones((4, 5, 2)), ones((4, 5, 3))),
    packets.sectorals: (ones((8, 3)), ones((2, 5, 3)), *ones((3, 5))),
    PRISMS: (GEOMETRY, ones((8, 5, 5), bool), ones((8, 5, 5, 2)), ones(2), 4),
    ROUGH: (GEOMETRY, ones((8, 5, 5), bool), ones((8, 5, 5, 4, 2), np.float32), ones(2), 4),
}


@pytest.mark.parametrize("step", STEPS, ids=lambda step: step.__name__)
def test_a_step_lowers_for_gpus_and_tpus_without_complex_numbers_or_calls_to_the_host(step):
    with jax.enable_x64(True):
        module = jax.export.export(step, platforms=["cuda", "tpu"])(*STEPS[step]).mlir_module()
    assert "xf64" in module
    assert "complex<" not in module and "custom_call" not in module


def test_the_recursion_stays_in_the_range_of_float32(monkeypatch):
    # Without float64, JAX rounds all that it is given to float32.
    monkeypatch.setattr(
        "rbfgeoid.harmonics.series.in_threads", lambda work, items, _=None: [*map(work, items)]
    )
    degree, lat = 900, np.radians([0.0, 45, 68, 85])
    last_row = np.pad(np.ones((1, degree + 1), complex), [(degree, 0), (0, 0)])
    with jax.enable_x64(False):
        functions = SolidSeries(last_row, False).fourier(lat, np.ones(4), np.ones(1)).real[:, :, 0, 0]
    assert (functions == functions.astype(np.float32)).all()
    # The addition theorem. At 68°, orders to 337 count, and their sectorials reach 1e-144.
    np.testing.assert_allclose(np.sum(functions**2, axis=0), 2 * degree + 1, rtol=1e-3)


def test_the_terrain_s_float32_products_keep_all_their_digits_on_an_accelerator():
    with jax.enable_x64(True):
        module = ROUGH.lower(*STEPS[ROUGH]).as_text()
    products = [line for line in module.splitlines() if "dot_general" in line and "xf64" not in line]
    assert products and all("HIGHEST" in line for line in products)


NUMERICAL = (
    "earth fields harmonics terrain kernels surveys model solution inference stokes estimators splines"
)
ABSENT = "affine jinja2 joblib matplotlib netCDF4 openpyxl platformdirs pooch pyogrio pyproj rasterio"
ABSENT += " requests rich shapely tomli_w typer dask distributed"
IMPORT_ALL = """
import importlib, pkgutil, sys
sys.modules.update(dict.fromkeys(sys.argv[2].split()))
for name in ["grids", "regularization", *("rbfgeoid." + each for each in sys.argv[1].split())]:
    for module in pkgutil.walk_packages(importlib.import_module(name).__path__, name + "."):
        # These serve only the files and the figures.
        if module.name.rpartition(".")[2] not in ("border", "datums", "frames", "projdb", "plotting"):
            importlib.import_module(module.name)
import experiments.benchmark.accelerator
"""


def test_the_numerical_packages_import_without_the_file_and_plotting_libraries():
    subprocess.run(
        [sys.executable, "-c", IMPORT_ALL, NUMERICAL, ABSENT], check=True, cwd=Path(__file__).parents[1]
    )


@pytest.mark.slow
def test_the_benchmark_fits_its_own_signal_and_shows_where_two_devices_differ():
    here = accelerator.measure_here(accelerator.SIZES["tiny"])
    # Of some 6 mGal of signal, the fit leaves the 1 mGal of noise.
    assert here["Fit of 150 stations, with tuning"][2] == pytest.approx(1, abs=0.3)
    there = {name: (first, 3 * second, spread / 1.02) for name, (first, second, spread) in here.items()}
    rows = accelerator.table(here, there).splitlines()[1:]
    assert [row.split()[-2:] for row in rows] == [["3.0", "2e-02"]] * 9
