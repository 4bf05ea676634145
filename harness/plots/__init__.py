"""Figures, each returned as a `matplotlib.figure.Figure`. Each name is imported on first use."""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from apneabench.plots.agreement import plot_agreement
    from apneabench.plots.apdet import plot_apdet
    from apneabench.plots.comparison import plot_comparison
    from apneabench.plots.curves import plot_precision_recall, plot_tolerance
    from apneabench.plots.excerpt import plot_excerpt
    from apneabench.plots.filtering import plot_filters
    from apneabench.plots.mistakes import plot_confusion, plot_timing
    from apneabench.plots.night import plot_night
    from apneabench.plots.stress import plot_fault, plot_stress
    from apneabench.plots.timeline import plot_timeline
    from apneabench.plots.ventilation import plot_ventilation

_HOMES = {
    "plot_agreement": "agreement",
    "plot_apdet": "apdet",
    "plot_comparison": "comparison",
    "plot_confusion": "mistakes",
    "plot_excerpt": "excerpt",
    "plot_fault": "stress",
    "plot_filters": "filtering",
    "plot_night": "night",
    "plot_precision_recall": "curves",
    "plot_stress": "stress",
    "plot_timeline": "timeline",
    "plot_timing": "mistakes",
    "plot_tolerance": "curves",
    "plot_ventilation": "ventilation",
}

__all__ = [
    "plot_agreement",
    "plot_apdet",
    "plot_comparison",
    "plot_confusion",
    "plot_excerpt",
    "plot_fault",
    "plot_filters",
    "plot_night",
    "plot_precision_recall",
    "plot_stress",
    "plot_timeline",
    "plot_timing",
    "plot_tolerance",
    "plot_ventilation",
]

if not TYPE_CHECKING:  # Hidden from type checkers, which would otherwise accept any name.

    def __getattr__(name):
        if name not in _HOMES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)

    def __dir__():
        return __all__
