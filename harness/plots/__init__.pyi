from .apdet import plot_apdet as plot_apdet
from .nights import (
    plot_excerpt as plot_excerpt,
    plot_night as plot_night,
    plot_timeline as plot_timeline,
)
from .scores import (
    plot_agreement as plot_agreement,
    plot_comparison as plot_comparison,
    plot_confusion as plot_confusion,
    plot_latency as plot_latency,
    plot_precision_recall as plot_precision_recall,
    plot_roc as plot_roc,
    plot_timing as plot_timing,
    plot_tolerance as plot_tolerance,
)
from .stress import plot_fault as plot_fault, plot_stress as plot_stress
from .ventilation import plot_filters as plot_filters, plot_ventilation as plot_ventilation
