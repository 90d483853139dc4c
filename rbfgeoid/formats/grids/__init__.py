"""Grids in the formats of the field. A reader returns a `Raster`; a writer takes a `Lattice`."""
