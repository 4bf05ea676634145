"""Synthetic signals whose truth is exact."""
