"""The ``flow-ensemble`` candidate: the flow rules and a classifier decide together.

Rules, troughs in breathing and dips in SpO2 propose events (`proposals`). Each is described
relative to the sleeper's own breathing (`features`), and boosted trees and the rules vote on it
(`model`).
"""

from pathlib import Path

from apneabench.candidates.flow_ensemble.first import FirstModel
from apneabench.candidates.flow_ensemble.model import Model, detect
from apneabench.candidates.flow_ensemble.training import train
from apneabench.candidates.learning.training import Training
from apneabench.candidates.learning.trees import stored_version
from apneabench.candidates.protocol import Detector

__all__ = ["Training", "detect", "load", "train"]


def load(path: str | Path) -> Detector:
    """Return the detector with the weights that `Training.save` wrote.

    Weights from an earlier release give the events that they gave then.

    Parameters
    ----------
    path
        The ``.npz`` file.

    Returns
    -------
    callable
        A detector, which takes a recording as `detect` does.

    Raises
    ------
    InputError
        If the file is missing or damaged, or holds the weights of another model.

    Examples
    --------
    >>> from pathlib import Path
    >>> from apneabench.candidates import flow_ensemble
    >>> detector = flow_ensemble.load(Path(flow_ensemble.__file__).with_name("weights.npz"))
    >>> callable(detector)
    True
    """
    is_first = stored_version(Path(path), Model.name) == FirstModel.version
    return (FirstModel if is_first else Model).read(Path(path)).detector
