"""The learned detectors of minutes on people and databases that they have not seen, and the ODI."""

from collections.abc import Callable, Iterable, Sequence
from pathlib import Path

import numpy as np

from apneabench import Case, detect, load, score
from apneabench.candidates import rr_model, spo2_model
from apneabench.candidates.rr_model import training
from apneabench.fixtures.apnea_ecg import LEARNING_SET, TEST_SET
from apneabench.scoring.metrics import EpochCounts
from benchmarks.markdown import table

HEADER = ("Trained on", "Tested on", "Accuracy", "Sens.", "Spec.", "Kappa", "AUROC")
GROUPS = {"c": "controls", "d": "patients who desaturate", "nd": "patients who do not"}


def section(data: Path) -> str:
    """Train as the shipped weights were, and on each database alone."""
    return f"""\
## Learned detectors of minutes

"By person" means five-fold cross-validation, in which each person is in only one fold.

- We chose the features and settings by such figures. So these figures are a little too good,
  and so are the rows that were trained on one database.
- We used the test set and MIT-BIH once, to reject a later design.
- HuGCDN has nobody with an AHI from 5 to 25. Such people are the hardest to classify.
- Rows with an AUROC leave out the last minute of a night if that minute is not whole.

`rr-model`:

{table(HEADER, _rr_rows(data), labels=2)}

MIT-BIH labels epochs of 30 s, hypopneas included.

`spo2-model`:

{table(HEADER, _spo2_rows(data), labels=2)}

In the laboratory nights, a minute of sleep is positive if any apnea or hypopnea touches it.

## Oximetry

{_odi(data)}"""


def _rr_rows(data: Path) -> list[tuple[str, ...]]:
    both = list(load([data / "apnea-ecg", data / "hugcdn"], records="[abcdn]*"))
    learning, hugcdn = both[: len(LEARNING_SET)], both[len(LEARNING_SET) :]
    test = list(load(data / "apnea-ecg", records=TEST_SET))
    people = {case.person for case in learning}
    new = [case for case in test if case.person not in people]
    held_out = rr_model.train(both).held_out
    return [
        _row("Both", "Apnea-ECG learning set, by person", (held_out[c.name] for c in learning)),
        _row("Both", "HuGCDN, by person", (held_out[c.name] for c in hugcdn)),
        _scored("rr-model", "Both (shipped)", "Apnea-ECG test set", test),
        _scored("rr-model", "Both (shipped)", f"its {len(new)} of new people", new),
        _scored("rr-model", "Both (shipped)", "3 MIT-BIH nights", data / "slpdb"),
        _scored(_rr_from(learning), "Apnea-ECG", "HuGCDN", hugcdn),
        _scored(_rr_from(hugcdn), "HuGCDN", "Apnea-ECG test set", test),
    ]


def _rr_from(cases: Sequence[Case]) -> Callable:
    """Fit without the cross-validation of `train`, which takes most of its time."""
    return training._fit(list(training._nights(cases, 0)), 0).detector


def _spo2_rows(data: Path) -> list[tuple[str, ...]]:
    held_out = spo2_model.train(load(data / "hugcdn")).held_out
    return [
        _row("HuGCDN", "HuGCDN, by person", held_out.values()),
        *(
            _row("HuGCDN", f"its {who}", (c for name, c in held_out.items() if name[:-2] == group))
            for group, who in GROUPS.items()
        ),
        _scored("spo2-model", "HuGCDN (shipped)", "3 laboratory nights", data / "lab"),
    ]


def _scored(detector: object, trained: str, tested: str, cases: object) -> tuple[str, ...]:
    (found,) = score(detector, cases).detectors.values()
    assert not found.failures, found.failures
    epochs = found.epochs
    counts = EpochCounts(tp=epochs.tp, fp=epochs.fp, fn=epochs.fn, tn=epochs.tn)
    return _row(trained, tested, [counts], f"{epochs.auroc:.3f}")


def _row(
    trained: str, tested: str, counts: Iterable[EpochCounts], auroc: str = ""
) -> tuple[str, ...]:
    m = sum(counts, EpochCounts())
    ratios = (f"{ratio:.1%}" for ratio in (m.accuracy, m.sensitivity, m.specificity))
    return trained, tested, *ratios, f"{m.kappa:.2f}", auroc


def _odi(data: Path) -> str:
    rows = []
    for name, found in score(["odi3", "odi4"], data / "lab").detectors.items():
        counts, ahi = found.events["respiratory"], found.statistics.ahi
        indices = detect(name, data / "hugcdn").indices
        medians = (
            np.median([each["odi"] for record, each in indices.items() if record[:-2] == group])
            for group in GROUPS
        )
        ratios = (f"{ratio:.2f}" for ratio in (counts.sensitivity, counts.precision))
        rows.append((f"`{name}`", *ratios, _listed(ahi.detected), _listed(medians)))
    header = ("Reference", "Sensitivity", "Precision", "ODI of each night", "Median ODI in HuGCDN")
    return f"""\
The three laboratory nights have the AHIs {_listed(ahi.truth)}. They are scored with `--pool
--lag 45`. The last column has three groups of HuGCDN: its controls, its patients who
desaturate, and its patients who do not.

{table(header, rows)}"""


def _listed(values: Iterable[float]) -> str:
    return ", ".join(f"{value:.1f}" for value in values)
