"""Fitted models, kept as plain data with their provenance."""
