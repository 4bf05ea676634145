"""Matching and statistics."""
