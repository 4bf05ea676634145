"""Scoring a learned detector on people that it was not trained on."""

from __future__ import annotations

from typing import Any

from apneabench.data import Data
from apneabench.evaluation.grids import Grid
from apneabench.evaluation.results import ScoreResult
from apneabench.evaluation.scores import score
from apneabench.running.plan import Detectors


def cross_validate(
    fit: Detectors,
    data: Data | None,
    folds: int = 5,
    *,
    grid: Grid | None = None,
    seed: int = 0,
    **options: Any,
) -> ScoreResult:
    """Score each person with a detector that was trained only on other people.

    Each training runs in a new process, whatever `jobs` is, so that no fold can pass anything to
    another one. So `fit` cannot change your variables. To debug it, call ``fit(load(data))``.

    Parameters
    ----------
    fit
        ``fit(cases)`` returns a detector or a `Training`. You can also give its name, as for
        `score`, or the name of a trainable built-in. A list may hold detectors to compare it with.
    data
        What `load` takes, or cases.
    folds
        The number of folds. A person is in one fold. Each fold gets a similar mix of mild and
        severe cases.
    grid
        The values to try for keywords of `fit`, and for ``smooth``, ``threshold``, ``merge_gap``
        and ``min_duration``. Each fold's values are chosen by three folds within its training set.
    seed
        Decides the folds. The names and the order of the records do not.
    options
        Those of `score`. A training may take `timeout` seconds for each record that it trains on.

    Returns
    -------
    ScoreResult
        The scores on the held-out records, with the `folds` and the ranked `grid`.

    Raises
    ------
    InputError
        If there are fewer people than folds, or training fails in every fold. If it fails in
        some folds, their records are failures in the result.

    Examples
    --------
    >>> import apneabench as ab
    >>> def fit(cases):
    ...     w = ab.windows(cases, length=10)
    ...     usual = w.X[w.y == 0].std()
    ...     return w.detector(lambda x: x.std(axis=(1, 2)) < usual / 2)
    >>> nights = ab.synthesize("severe", hours=0.25, nights=2).cases
    >>> result = ab.cross_validate(fit, nights, folds=2)
    >>> [len(fold.records) for fold in result.folds]
    [1, 1]
    """
    return score(fit, data, cv=folds, grid=grid, seed=seed, **options)
