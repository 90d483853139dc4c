"""What is done with a model: tuning, solving, and cross-validation."""
