"""A whole job: the project file, remove, fit, restore, validate and write."""
