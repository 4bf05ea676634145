"""The vote between the trees and the rules, and how the trees are stored."""

from bisect import bisect_left
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from importlib.resources.abc import Traversable
from pathlib import Path
from typing import Any, ClassVar, Self

import numpy as np

from apneabench.candidates.flow_ensemble.proposals import COLUMNS, Proposals, measure, propose
from apneabench.candidates.learning import training
from apneabench.candidates.learning.provenance import TrainedOn
from apneabench.candidates.learning.trees import Trees, load_model, save_model
from apneabench.candidates.protocol import detector
from apneabench.recordings.errors import InputError
from apneabench.recordings.events import CLASS_OF, CLASSES, Event
from apneabench.recordings.recording import Recording
from apneabench.reference.flow.apneas import classify_apneas
from apneabench.reference.flow.sensors import Stretch
from apneabench.reference.flow.windows import spans_of


@dataclass(frozen=True, eq=False)
class Ensemble(training.Model):
    """Sets of trees, and the classes that they have learned. The rules alone decide any other."""

    name = "flow-ensemble"
    declare = detector(kind="flow", hypopnea_rule="aasm", whole_night=True)
    #: The format of its file, and the columns that each set of trees reads.
    version: ClassVar[int]
    columns: ClassVar[Mapping[str, tuple[str, ...]]]

    trees: Mapping[str, Trees]
    classes: tuple[str, ...]
    #: Whether most of its nights were a CPAP machine's. A file that does not say is from a release
    #: that took every such recording for one.
    machine_flags: bool = True

    def save(self, path: Path, *, overwrite: bool = False) -> None:
        """Write the model as plain arrays."""
        metadata = {"classes": self.classes, "machine_flags": self.machine_flags}
        metadata |= self.trained_on.to_metadata()
        save_model(path, self.name, self.trees, metadata, version=self.version, overwrite=overwrite)

    @classmethod
    def read(cls, path: Path | Traversable) -> Self:
        """Read what `save` wrote."""
        trees, metadata = load_model(path, cls.name, cls.columns)
        classes = metadata.get("classes")
        if not isinstance(classes, list) or not all(name in CLASSES for name in classes):
            raise InputError(f"{path} does not say which classes it has learned. Train it again.")
        seen = TrainedOn.from_metadata(metadata, path)
        return cls(
            trees, tuple(classes), bool(metadata.get("machine_flags", True)), trained_on=seen
        )


def without_overlaps(best_first: Iterable[Event]) -> tuple[Event, ...]:
    """Keep each event that overlaps no better one that was kept, and put them in order of time."""
    kept: list[Event] = []
    for event in best_first:
        place = bisect_left(kept, event.end, key=lambda other: other.start)
        if not place or kept[place - 1].end <= event.start:
            kept.insert(place, event)
    return tuple(kept)


#: What the trees are asked of a proposal: is it an event, are its edges right, is it an apnea?
QUESTIONS = ("event", "edges", "apnea")

#: The share of the vote that the AASM's rules have under a mask, whose flow they were made for,
#: and on any RERA. With less, the trees blur their limits. A machine's are known only roughly.
_AASM_VOTE, _MACHINE_VOTE = 0.45, 0.25

_RULED_APNEA = ("resmed_apnea", "aasm_apnea")


class Model(Ensemble):
    """Trees for each of `QUESTIONS`."""

    version = 2
    columns = dict.fromkeys(QUESTIONS, COLUMNS)

    def decide(self, proposals: Proposals) -> tuple[Event, ...]:
        """Keep the proposals that win the vote; of those that overlap, the best placed."""
        table, leading, masked = proposals.table, proposals.leading, proposals.column("masked") > 0
        kinds = np.array([CLASS_OF[event.type] for event in proposals.events], dtype=np.str_)
        # The trees judge by the recovery too, so what is cut off is left to the rules.
        learned = np.isin(kinds, self.classes) & (proposals.column("cut_off") == 0)
        belief = self.trees["event"].probabilities(table)[:, 1]
        machine = proposals.column("machine") > 0
        share = np.where(machine, _MACHINE_VOTE, _AASM_VOTE * (masked | (kinds == "rera")))
        votes = (1 - share) * belief + share * leading
        rows = np.flatnonzero(np.where(learned, votes > 0.5, leading))

        edges, apnea = (self.trees[key].probabilities(table[rows])[:, 1] for key in QUESTIONS[1:])
        share, kinds, learned = share[rows], kinds[rows], learned[rows]
        merit = edges * belief[rows] + (masked & leading)[rows]
        ruled = np.where(machine, *map(proposals.column, _RULED_APNEA))[rows]
        if not proposals.in_laboratory:  # There the trees have seen only a machine's apneas.
            share = np.where((masked & ~machine)[rows], 1, share)
        is_apnea = (1 - share) * apnea + share * (ruled > 0.5) > 0.5
        if {"apnea", "hypopnea"} <= set(self.classes):
            voted = np.where(is_apnea, "apnea", "hypopnea")
            kinds = np.where(learned & (kinds != "rera"), voted, kinds)

        def voted_event(index: int) -> Event:
            event = proposals.events[int(rows[index])]
            if kinds[index] != CLASS_OF[event.type]:
                event = Event(event.start, event.end, str(kinds[index]))
            return replace(event, confidence=float(votes[rows[index]])) if learned[index] else event

        return without_overlaps(map(voted_event, np.argsort(-merit, kind="stable")))

    @property
    def settings(self) -> dict[str, Any]:
        """The keyword arguments of `detect` that go with these weights."""
        return {"machine_flags": self.machine_flags}

    @training.noting_use
    def detect(self, recording: Recording, *, machine_flags: bool = False) -> tuple[Event, ...]:
        """Find the events of a recording."""
        stretches = measure(recording)
        proposals = propose(recording, stretches, machine_flags=machine_flags)
        return _explained(self.decide(proposals), recording, stretches)


def _explained(
    events: Sequence[Event], recording: Recording, stretches: Sequence[Stretch]
) -> tuple[Event, ...]:
    """Type the apneas that no rule proposed, as the rules would, and say what the rest rest on."""
    typed: dict[Event, tuple[str, str]] = {}
    untyped = [event for event in events if event.type == "apnea" and not event.evidence]
    for stretch in stretches:
        if own := [e for e in untyped if stretch.start <= e.start and e.end <= stretch.end]:
            spans = spans_of(own)
            typed.update(
                zip(own, classify_apneas(spans, recording, stretch.breathing), strict=True)
            )
    found = ((e, *typed.get(e, (e.type, e.evidence or "classifier"))) for e in events)
    return tuple(replace(event, type=kind, evidence=evidence) for event, kind, evidence in found)


@Model.ships
def detect(recording: Recording, *, machine_flags: bool = False) -> tuple[Event, ...]:
    """Find apneas, hypopneas and RERAs with the model that was trained on synthetic nights.

    Parameters
    ----------
    recording
        Flow at 8 Hz or more, in any unit. Other airflow sensors, mask pressure, belts, SpO2 and
        scored arousals are used where they are present.
    machine_flags
        Imitate the flags of a CPAP machine, instead of following the AASM rules. A machine flags
        shallower apneas, and very few hypopneas and RERAs. This applies only to a recording with
        mask pressure, and with neither belts nor scored arousals.

    Returns
    -------
    tuple of Event
        In order of time, each with its confidence and its evidence.

    Raises
    ------
    InputError
        If the recording has no flow at 8 Hz or more.

    Examples
    --------
    >>> import apneabench
    >>> from apneabench.candidates import flow_ensemble
    >>> recording = apneabench.load("central-apneas")[0].recording
    >>> [event.type for event in flow_ensemble.detect(recording)]
    ['central', 'central', 'central', 'central']
    """
    events: tuple[Event, ...] = Model.shipped().detect(recording, machine_flags=machine_flags)
    return events
