"""Measurements of speed and accuracy; not installed with the package."""
