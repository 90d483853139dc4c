"""Runs that reproduce the figures in the docs. Start them from the checkout, with python -m."""
