"""The ellipsoid, normal gravity, the atmosphere and regions."""
