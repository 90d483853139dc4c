"""What Vorkinn (2019) found and left open, on a synthetic twin of its region and in Auvergne."""
