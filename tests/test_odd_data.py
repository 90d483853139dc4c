"""Data that are legal but awkward."""

import numpy as np
import pytest
from helpers import points_at

import rbfgeoid as rg
from rbfgeoid.harmonics.model import GlobalModel

RANDOM = np.random.default_rng(0)
LAYOUTS = {
    "a dozen points": (RANDOM.uniform(-0.5, 0.5, 12), RANDOM.uniform(-0.5, 0.5, 12)),
    "one profile": (np.linspace(45, 46, 80), np.full(80, 3.0)),
    "around the pole": (RANDOM.uniform(89.2, 90, 80), RANDOM.uniform(-180, 180, 80)),
}


@pytest.mark.parametrize(("layout", "signal"), [*((name, 10) for name in LAYOUTS), ("a dozen points", 0)])
@pytest.mark.slow
def test_the_fit_follows_smooth_data_wherever_they_lie(layout, signal):
    lat, lon = LAYOUTS[layout]
    zonals = rg.Reference().normal_zonals(3.986005e14, 6378137)
    model = GlobalModel(
        "flat", 3.986005e14, 6378137, np.pad(zonals[:, None] + 0j, [(0, 180), (0, 200)]), np.zeros(201)
    )
    places = points_at(lat, lon, 0 * lat)
    values = model.predict(places).anomaly + signal * np.sin(6 * lat)

    fit = rg.Splines().fit(model.remove(places.assign(value=values).assign_attrs(kind="anomaly")))

    found = (model + fit).predict(places)
    assert np.std(found.anomaly - values) < 0.3 * signal + 1e-3
    assert np.isfinite(found.zeta_sigma).all()
