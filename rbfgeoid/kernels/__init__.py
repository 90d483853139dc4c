"""Degree variances, kernel tables and design matrices."""
