"""Relative gravimetry: from readings to a network of stations, in mGal and hours."""
