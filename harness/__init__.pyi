from . import (
    candidates as candidates,
    fixtures as fixtures,
    plots as plots,
    recordings as recordings,
    reference as reference,
    scoring as scoring,
    synthetic as synthetic,
)
from .aligning import Alignment as Alignment, align as align
from .candidates.learning.windowing import Windows as Windows
from .candidates.plugging.loading import load_detector as load_detector
from .candidates.protocol import detector as detector
from .conformance.results import CheckResult as CheckResult
from .conformance.running import check as check
from .data import load as load
from .evaluation.detections import Detections as Detections, detect as detect
from .evaluation.matches import match as match
from .evaluation.rescoring import load_result as load_result, rescore as rescore
from .evaluation.results import ScoreResult as ScoreResult
from .evaluation.scores import cross_validate as cross_validate, score as score
from .evaluation.views import view as view
from .inspecting import Inspection as Inspection
from .inspecting import inspect as inspect
from .pytest_plugin import parametrize_with_checks as parametrize_with_checks
from .recordings import (
    Case as Case,
    Event as Event,
    InputError as InputError,
    Probabilities as Probabilities,
    Recording as Recording,
    Signal as Signal,
)
from .results.detector import DetectorScore as DetectorScore
from .scoring import Rule as Rule
from .stressing import StressResult as StressResult, stress as stress
from .synthesis import Synthesis as Synthesis, synthesize as synthesize
from .viewing.page import View as View
from .windowing import iter_windows as iter_windows, windows as windows

__version__: str
