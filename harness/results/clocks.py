"""What a result says about clocks: the correction that was made, and any that seems needed."""

from collections.abc import Iterator, Sequence

from apneabench.recordings.cases import Correction
from apneabench.recordings.correction import asked_for
from apneabench.recordings.display import counted, first_few
from apneabench.results.records import Record, RecordScore
from apneabench.scoring.epochs import shape_of
from apneabench.scoring.shifts import SCATTER, Shift, common_shift


def correction_in_words(records: Sequence[Record]) -> str | None:
    """Say by how much the truth was moved, as in ``an offset of 20 s and a drift of 0 ppm``."""
    made = [record.correction for record in records if record.correction]
    if not made:
        return None
    offset, drift = (
        " to ".join(dict.fromkeys(f"{value:.10g}" for value in (min(values), max(values))))
        for values in ([each.offset for each in made], [each.drift for each in made])
    )
    some = f" in {counted(len(made), 'record')}" * (len(made) < len(records))
    return f"an offset of {offset} s and a drift of {drift} ppm{some}"


def correction_methods(scores: Sequence[RecordScore]) -> Iterator[str]:
    """Yield the sentences about the correction for a paragraph of methods."""
    if correction := correction_in_words([score.record for score in scores]):
        yield f"The annotations were moved to the recording's clock, by {correction}."
    if moved := [score for score in scores if asked_for(score.record.correction)]:
        yield "Only the time that both covered was scored."
        if not all(score.events for score in moved):
            yield "Each epoch got the label of the annotated epoch that held its middle."


def shift_warnings(scores: Sequence[RecordScore]) -> Iterator[str]:
    """Yield a warning if all records share a shift, or else one about those that have their own."""
    own = {score.record: shift for score in scores if (shift := _shift_of([score]))}
    shared = _shift_of(scores) if len(scores) > 1 else next(iter(own.values()), None)
    if shared and all(abs(each.seconds - shared.seconds) <= SCATTER for each in own.values()):
        where, shift, own = "", shared, {score.record: shared for score in scores}
    elif own:
        record, shift = next(iter(own.items()))
        others = f" Shifts also show in {counted(len(own) - 1, 'more record')}." * (len(own) > 1)
        where = f" in {record.name}"
    else:
        return
    yield (
        f"The events{where} are about {abs(shift.seconds):.0f} s "
        f"{'later' if shift.seconds > 0 else 'earlier'} than the true ones. Without that shift, F1 "
        f"would be about {shift.moved_f1:.2f} instead of {shift.f1:.2f}.{others if where else ''} "
        + _advice(own, is_all=not where)
    )


def _shift_of(scores: Sequence[RecordScore]) -> Shift | None:
    """A window starts before its event, which says nothing about the clocks."""
    shift = common_shift([score.events for score in scores if score.events])
    window = next((shape_of(score.windows)[0] for score in scores if score.windows), 0.0)
    return shift if shift and abs(shift.seconds) > window else None


def _advice(shifts: dict[Record, Shift], *, is_all: bool) -> str:
    if any(record.has_derived_truth for record in shifts):
        return "Check that both count their times from the same start."
    made = [record.correction or Correction() for record in shifts]
    offsets = {
        record.name: f"{round(done.offset - shift.seconds, 1) + 0:.12g}"
        for (record, shift), done in zip(shifts.items(), made, strict=True)
    }
    if is_all and len({*offsets.values()}) == 1 and all(e.source != "manifest" for e in made):
        how = f"pass --offset {next(iter(offsets.values()))}"
    else:
        rows = first_few([f"{offset} for {name}" for name, offset in offsets.items()], 5)
        how = f"put {rows} in the column offset of a manifest"
    return f"If the two clocks differ, {how}. If the clocks agree, the low score is right."
