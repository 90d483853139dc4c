import os
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import pytest
from hypothesis import settings

# The tests run in one process for each core, and idle BLAS threads would spin in their way.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

# No test opens a window.
os.environ.setdefault("MPLBACKEND", "agg")

# HDF5 looks for its optional filters at each variable. Under Wine they do not load, and each try keeps memory.
if sys.platform == "win32":
    os.environ.setdefault("HDF5_PLUGIN_PRELOAD", "::")

# They, and the commands that they start, share what JAX compiles.
if "JAX_COMPILATION_CACHE_DIR" not in os.environ:
    _compiled = TemporaryDirectory(prefix="rbfgeoid-tests-", ignore_cleanup_errors=True)
    os.environ |= {
        "JAX_COMPILATION_CACHE_DIR": _compiled.name,
        "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS": "0",
    }

# Wine 8 aborts in this call. Without it, shutil copies by reading and writing.
if sys.platform == "win32":
    vars(sys.modules["_winapi"]).pop("CopyFile2", None)

settings.register_profile("seeded", derandomize=True, max_examples=30, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Whatever needs the real data is slow, so the quick suite needs none."""
    for item in items:
        if "shared" in item.fixturenames:
            item.add_marker("slow")


@pytest.fixture(scope="session", autouse=True)
def own_cache(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("RBFGEOID_CACHE", str(tmp_path_factory.mktemp("cache")))
        yield


@pytest.fixture(scope="session")
def shared():
    """The folder of real data, which is read in place."""
    folder = Path(os.environ.get("RBFGEOID_DATA", Path(__file__).parents[2] / "shared" / "data"))
    if not (folder / "ggm").is_dir():
        reason = f"no real data in {folder}; set RBFGEOID_DATA"
        pytest.fail(reason) if os.environ.get("CI") else pytest.skip(reason)
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("RBFGEOID_DATA", str(folder))
        yield folder.resolve()


@pytest.fixture(scope="module")
def tiny_project(tmp_path_factory):
    """Twelve stations on the normal field, for a whole run in a second or two."""
    import numpy as np
    import pandas as pd

    folder, random = tmp_path_factory.mktemp("tiny"), np.random.default_rng(0)
    (folder / "model.gfc").write_text(
        "earth_gravity_constant 3.986004415E+14\nradius 6378136.3\ntide_system tide_free\nend_of_head\n"
        "gfc 2 0 -4.84165e-04 0.0\ngfc 2 1 0.0 0.0\ngfc 2 2 0.0 0.0\n"
    )
    stations = {"lat": random.uniform(60, 61, 12), "lon": random.uniform(5, 7, 12), "H": 100.0}
    pd.DataFrame(stations | {"anomaly": random.normal(0, 5, 12)}).to_csv(folder / "g.csv", index=False)
    (folder / "p.toml").write_text(
        "[region]\nsouth = 60.2\nnorth = 60.8\nwest = 5.4\neast = 6.6\nspacing = 0.1\n"
        '[ggm]\nfile = "model.gfc"\n[[observations]]\nfile = "g.csv"\nkind = "anomaly"\n[output]\nfigures = []\n'
    )
    return folder / "p.toml"


@pytest.fixture
def own_registry():
    """Forgets the functionals that a test adds."""
    from rbfgeoid.fields import functionals

    yield
    for name in set(functionals.FUNCTIONALS) - set(functionals.BUILT_IN):
        del functionals.FUNCTIONALS[name], functionals.QUANTITIES_OF_KIND[name]
