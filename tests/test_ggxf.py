"""GGXF, against OGC's own examples and against files that the netCDF library writes and reads by itself."""

import netCDF4
import numpy as np
import pyproj
import pytest

import rbfgeoid as rg
from rbfgeoid.earth.lattice import labelled_grid

HEADER = {
    "Conventions": "GGXF-1.0, ACDD-1.3",
    "content": "geoidModel",
    "interpolationCrsWkt": pyproj.CRS(4258).to_wkt(),
}
HEIGHT = {"parameterName": "geoidHeight", "unitName": "metre", "unitSiRatio": 1.0}
SIGMA = HEIGHT | {"parameterName": "geoidHeightUncertainty", "uncertaintyMeasure": "2SE"}
LAT_FIRST = [60, 0.5, 0, 5, 0, 0.25]


def plane(lat, lon):
    return 40 + lat - 60 + 0.2 * lon


def on_nodes(coefficients, shape, is_lat_first=True):
    i, j = np.indices(shape)
    both = [c0 + c1 * i + c2 * j for c0, c1, c2 in np.reshape(coefficients, (2, 3))]
    return plane(*both[:: 1 if is_lat_first else -1])


def listed(key, items):
    each = {f"{key}.{n}.{name}": value for n, item in enumerate(items) for name, value in item.items()}
    return {f"{key}.count": len(items), **each}


def read(folder, groups, parameters=(HEIGHT,), **header):
    """Each group is its attributes, and any variables among them as arrays of two or three dimensions."""
    root = netCDF4.Dataset("in memory", "w", memory=1)
    root.setncatts(HEADER | header | listed("parameters", parameters))
    for path, content in groups.items():
        group = root.createGroup(path)
        for name, value in content.items():
            if np.ndim(value) < 2:
                group.setncattr(name, value)
                continue
            axes = ("iNodeCount", "jNodeCount", f"{name}Count")[: value.ndim]
            for axis, size in zip(axes, value.shape):
                group.dimensions.get(axis) or group.createDimension(axis, size)
            group.createVariable(name, "f4", axes)[:] = value
    (folder / "g.ggxf").write_bytes(root.close())
    return rg.read_grid(folder / "g.ggxf")


def simple(shift=0.0, coefficients=LAT_FIRST, **more):
    return {"affineCoeffs": coefficients, "geoidHeight": on_nodes(coefficients, (5, 9)) + shift, **more}


def test_ngs_s_geoid_has_its_value_and_its_systems_and_offsets_are_refused(shared):
    grid = rg.read_grid(shared / "formats/PRGEOID18.ggxf")
    assert grid.sel(lat=18.25, lon=-66.5, method="nearest") == pytest.approx(-39.2503, abs=5e-5)
    names = [pyproj.CRS(grid.attrs[key]).name for key in ("horizontal_crs", "vertical_datum")]
    assert (names, grid.model_name) == (["NAD83(2011)", "PRVD02 height"], "Puerto Rico GEOID18")
    assert "not as biquadratic" in grid.reading
    with pytest.raises(rg.InputError, match="holds geographic2dOffsets"):
        rg.read_grid(shared / "formats/GGXFspec-E1.ggxf")


@pytest.mark.parametrize(
    ("crs", "coefficients"),
    [
        ("EPSG:4258", LAT_FIRST),
        ("EPSG:4258", [62, 0, -0.25, 5, 0.5, 0]),
        ("OGC:CRS84", [5, 0.5, 0, 60, 0, 0.25]),
        ("OGC:CRS84", [7, 0, -0.25, 62, -0.5, 0]),
    ],
)
def test_the_nodes_follow_the_axes_of_the_system(tmp_path, crs, coefficients):
    grid = {"affineCoeffs": coefficients, "geoidHeight": on_nodes(coefficients, (5, 9), crs == "EPSG:4258")}
    found = read(tmp_path, {"a/b": grid}, interpolationCrsWkt=pyproj.CRS(crs).to_wkt())
    assert found.size == 45 and [*found.lat[[0, -1]], *found.lon[[0, -1]]] == [60, 62, 5, 7]
    np.testing.assert_allclose(found, plane(found.lat, found.lon), atol=1e-5)


def test_a_child_overrules_its_parent_and_a_higher_priority_its_sibling(tmp_path):
    fine, beside = [60.5, 0.25, 0, 5.5, 0, 0.125], [61, 0.25, 0, 6, 0, 0.125]
    groups = {
        "a/parent": simple(),
        "a/parent/high": simple(2, fine, gridPriority=2),
        "a/parent/low": simple(1, beside, gridPriority=1),
    }
    groups["a/parent"]["geoidHeight"] = on_nodes(LAT_FIRST, (7, 11))
    found = read(tmp_path, groups)
    apart = found - plane(found.lat, found.lon)
    places = (60.25, 5.25), (60.75, 5.75), (61.25, 6.25), (61.75, 6.75)
    assert [float(apart.sel(lat=lat, lon=lon)) for lat, lon in places] == pytest.approx(
        [0, 2, 2, 1], abs=1e-4
    )


@pytest.mark.parametrize("form", ["variable", "set", "constant", "group"])
def test_sigma_is_found_in_each_form_and_halved_if_it_is_two_standard_errors(tmp_path, form):
    groups, parameters, twice = {"a": {}, "a/b": simple()}, [HEIGHT, SIGMA], np.full((5, 9), 0.04)
    if form == "variable":
        groups["a/b"]["geoidHeightUncertainty"] = twice
    elif form == "set":
        parameters = [each | {"parameterSet": "both"} for each in (SIGMA, HEIGHT)]
        groups["a/b"]["both"] = np.dstack([twice, groups["a/b"].pop("geoidHeight")])
    elif form == "constant":
        groups["a"] = listed(
            "constantParameters", [{"parameterName": SIGMA["parameterName"], "parameterValue": 0.04}]
        )
    else:
        groups["a"], groups["s"] = ({"gridParameters": each["parameterName"]} for each in parameters)
        twice = on_nodes(LAT_FIRST, (5, 9)) / 1000
        groups["s/t"] = {"affineCoeffs": [60, 1, 0, 5, 0, 1], "geoidHeightUncertainty": twice[::2, ::4]}
    found = read(tmp_path, groups, parameters)
    np.testing.assert_allclose(found, plane(found.lat, found.lon), atol=1e-5)
    np.testing.assert_allclose(found.sigma, twice / 2, atol=1e-7)


def test_the_unit_the_voids_and_the_labels_are_obeyed(tmp_path):
    grid = simple()
    grid["geoidHeight"] = grid["geoidHeight"] / 0.3048
    grid["geoidHeight"][0, 0] = -99.9
    feet = HEIGHT | {"unitName": "foot", "unitSiRatio": 0.3048, "noDataFlag": -99.9}
    systems = {"sourceCrsWkt": pyproj.CRS(4937).to_wkt(), "targetCrsWkt": pyproj.CRS(5941).to_wkt()}
    found = read(tmp_path, {"a/b": grid}, [feet], tideSystem="zeroTide", license="CC BY 4.0", **systems)
    assert found.isnull().sum() == 1 and float(abs(found - plane(found.lat, found.lon)).max()) < 1e-5
    labels = found.horizontal_crs, found.vertical_datum, found.tide_system, found.notice
    assert labels == ("EPSG:4258", "EPSG:5941", "zero_tide", "CC BY 4.0")


@pytest.mark.parametrize(
    ("groups", "said"),
    [
        ({"a/b": simple(), "c/d": simple()}, "the sum of several groups"),
        ({"a/b": {"geoidHeight": np.zeros((2, 2))}}, "does not follow GGXF.*affineCoeffs"),
        ({"a": {}}, "has a grid of geoidHeight"),
    ],
)
def test_what_cannot_be_read_is_named(tmp_path, groups, said):
    with pytest.raises(rg.InputError, match=said):
        read(tmp_path, groups)


def test_a_written_file_has_what_the_standard_asks_for(tmp_path):
    values = on_nodes(LAT_FIRST, (5, 9))
    values[1, 1] = np.nan
    labels = {"kind": "hybrid", "horizontal_crs": "EPSG:4258", "vertical_datum": "EPSG:5941"}
    grid = labelled_grid(np.linspace(60, 62, 5), np.linspace(5, 7, 9), values, **labels)
    rg.write_grid(grid.assign_coords(sigma=(grid.dims, values / 1000)), tmp_path / "h.ggxf")
    with netCDF4.Dataset("in memory", memory=(tmp_path / "h.ggxf").read_bytes()) as root:
        root.set_auto_mask(False)
        said, (group,) = root.__dict__, root.groups.values()
        (stored,) = group.groups.values()
        assert {"title", "summary", "source_file", "geospatial_lat_min", "geospatial_lon_max"} < set(said)
        assert (said["content"], group.interpolationMethod) == ("geoidModel", "bilinear")
        codes = [
            pyproj.CRS(said[f"{each}CrsWkt"]).to_epsg() for each in ("interpolation", "source", "target")
        ]
        assert (codes, said["parameters.1.uncertaintyMeasure"]) == ([4258, 4937, 5941], "1SE")
        expected = on_nodes(stored.affineCoeffs, (5, 9))
        for number, scale in enumerate((1, 1e-3)):
            variable = stored[said[f"parameters.{number}.parameterName"]]
            void = said[f"parameters.{number}.noDataFlag"]
            assert variable.dimensions == ("iNodeCount", "jNodeCount")
            np.testing.assert_allclose(variable[:], np.where(np.isnan(values), void, scale * expected), 1e-6)
    np.testing.assert_allclose(rg.read_grid(tmp_path / "h.ggxf").sigma, values / 1000, 1e-6)
