"""Figures, each returned as a `matplotlib.figure.Figure`."""
