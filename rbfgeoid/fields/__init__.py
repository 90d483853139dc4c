"""A field gives any quantity at any points. Remove subtracts one; restore evaluates a sum."""
