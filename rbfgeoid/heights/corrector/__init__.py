"""A corrector surface, which fits a gravimetric grid to the datum of GNSS/levelling."""
