"""Scoring detectors on data: the functions behind `score`, `match` and `detect`."""
