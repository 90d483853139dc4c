"""Residual observations in, residual field out."""
