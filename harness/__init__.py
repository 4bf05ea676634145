"""Test and validation harness for sleep-apnea detectors."""
