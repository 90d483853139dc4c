"""The DEMs that download by name, and which of their tiles a region needs."""

from collections.abc import Collection, Iterator
from itertools import product
from pathlib import Path

import numpy as np

from rbfgeoid.earth.region import Region
from rbfgeoid.formats.downloads import fetch
from rbfgeoid.formats.files import read_text
from rbfgeoid.support.compute import track
from rbfgeoid.support.errors import InputError, bad_file

COPERNICUS, ETOPO = "copernicus-90", "etopo-2022"
# Name: the degrees of arc around the region that are used.
MARGINS = {COPERNICUS: 1.5, ETOPO: 3.0}
# Article 6 of the licence asks for these words on whatever is made from it.
NOTICES = {
    COPERNICUS: "Produced using Copernicus WorldDEM-90 © DLR e.V. 2010-2014 and © Airbus Defence and Space GmbH "
    "2014-2018 provided under COPERNICUS by the European Union and ESA; all rights reserved. "
    "The organisations in charge of the Copernicus programme by law or by delegation do not incur any liability "
    "for any use of the Copernicus WorldDEM-90."
}
_COPERNICUS_HOST = "https://copernicus-dem-90m.s3.amazonaws.com/"
_ETOPO_HOST = "https://www.ngdc.noaa.gov/mgg/global/relief/ETOPO2022/data/15s/15s_surface_elev_gtif/"
_ETOPO_DEGREES = 15


def fetch_tiles(names: Collection[str], region: Region) -> dict[str, list[Path]]:
    """The tiles of each DEM that has a use. Under Copernicus, ETOPO has one only where there is sea."""
    tiles, has_sea = {}, True
    if COPERNICUS in names:
        around = region.widened(MARGINS[COPERNICUS])
        land = _fetch_copernicus(around)
        if not land and ETOPO not in names:
            raise InputError(f'Copernicus has no land at {around}. Give name = "{ETOPO}", or no [terrain].')
        tiles[COPERNICUS] = land
        has_sea = ETOPO in names and (len(land) < len([*_corners(around, 1)]) or any(map(_has_sea, land)))
    if ETOPO in names and has_sea:
        tiles[ETOPO] = _fetch_etopo(region.widened(MARGINS[ETOPO]))
    return {name: paths for name, paths in tiles.items() if paths}


def notice_of(sources: Collection[str]) -> dict[str, str]:
    """The attribute that results carry if they are made from these DEMs."""
    notices = [text for name, text in NOTICES.items() if name in sources]
    return {"notice": " ".join(notices)} if notices else {}


def _corners(region: Region, size: int) -> Iterator[tuple[int, int]]:
    """The south-west corners of the tiles of so many degrees that touch a region."""
    lats, lons = (
        range(size * int(np.floor(low / size)), size * int(np.ceil(high / size)), size)
        for low, high in ((region.south, region.north), (region.west, region.west + region.width))
    )
    return product(lats, ((each + 180) % 360 - 180 for each in lons))


def _spelt(lat: int, lon: int) -> tuple[str, str]:
    return f"{'NS'[lat < 0]}{abs(lat):02}", f"{'EW'[lon < 0]}{abs(lon):03}"


def _fetch_copernicus(region: Region) -> list[Path]:
    """Open sea has no tiles."""
    listing = fetch(_COPERNICUS_HOST + "tileList.txt", f"{COPERNICUS}/tileList.txt")
    published = set(read_text(listing).split())
    if not any(name.startswith("Copernicus_DSM") for name in published):
        raise bad_file(listing, "this is no list of tiles. Delete it, and it is downloaded again.")
    names = ["Copernicus_DSM_COG_30_{}_00_{}_00_DEM".format(*_spelt(*each)) for each in _corners(region, 1)]
    names = [name for name in names if name in published]
    return [
        fetch(f"{_COPERNICUS_HOST}{name}/{name}.tif", f"{COPERNICUS}/{name}.tif")
        for name in track(names, "Terrain tiles", len(names))
    ]


def _fetch_etopo(region: Region) -> list[Path]:
    """Its tiles are named by their north-west corners."""
    names = [
        "ETOPO_2022_v1_15s_{}{}_surface.tif".format(*_spelt(south + _ETOPO_DEGREES, west))
        for south, west in _corners(region, _ETOPO_DEGREES)
    ]
    return [fetch(_ETOPO_HOST + name, f"{ETOPO}/{name}") for name in names]


def _has_sea(tile: Path) -> bool:
    """Copernicus has the sea at exactly 0. A thinned copy shows it, and the tiles hold one ready."""
    import rasterio

    try:
        with rasterio.open(tile) as dataset:
            return bool((dataset.read(1, out_shape=(150, 150)) == 0).any())
    except rasterio.errors.RasterioIOError:
        raise bad_file(tile, "the tile is damaged. Delete it, and it is downloaded again.") from None
