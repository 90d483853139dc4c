"""The residual terrain: DEMs, their reference surface, and the attraction of what lies between."""
