"""A synthetic coast whose quasigeoid is known."""
