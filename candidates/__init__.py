"""The detector protocol, loading, and the shipped non-reference detectors."""
