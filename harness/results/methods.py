"""The paragraph of methods: how a result came about, from nothing but what the result keeps."""

from collections import Counter
from collections.abc import Iterable, Iterator

from apneabench.layout import printable
from apneabench.recordings.display import counted
from apneabench.recordings.probabilities import DEFAULT_THRESHOLD
from apneabench.results.clocks import correction_methods
from apneabench.results.data import ResultData
from apneabench.results.detector import changed_settings, trained_on
from apneabench.results.measures.epochs import EpochMeasure
from apneabench.results.measures.events import EventMeasure
from apneabench.results.records import Record
from apneabench.results.selection import in_words
from apneabench.results.summary import epoch_rules, post_processing, rule_in_use
from apneabench.running.plan import Identity
from apneabench.scoring.bootstrap import MIN_PEOPLE, RESAMPLES
from apneabench.version import VERSION

_ORIGINS = {
    "synthetic": "synthetic",
    "resmed": "from ResMed cards",
    "edf": "from EDF files",
    "wfdb": "from WFDB files",
    "table": "from tables",
}
_TRUTHS = {"synthetic": "the generator's exact events", "resmed": "the machines' own flags"}
_NAMES_SHOWN = 3


def methods(result: ResultData) -> str:
    """Return the paragraph."""
    parts = (
        _data,
        _truth,
        _events,
        _release,
        _windows,
        post_processing,
        _minutes,
        _selection,
        _intervals,
        _clinical,
        _shortcomings,
    )
    return printable(" ".join(line for part in parts for line in part(result))).replace("\n", "\\n")


def _listed(words: Iterable[str]) -> str:
    *first, last = words
    return f"{', '.join(first)} and {last}" if first else last


def _release(result: ResultData) -> Iterator[str]:
    scores = result.detectors.values()
    if any(score.latency for score in scores):
        yield "Latency is the time from the true onset to the alarm, for each true event found."
    if any(score.baseline for score in scores):
        yield "The baseline's stored detections were scored by the same rule and the same truth."


def _data(result: ResultData) -> Iterator[str]:
    records = result.records
    names = [record.name for record in records]
    if len(names) > _NAMES_SHOWN:
        names = [*names[: _NAMES_SHOWN - 1], f"{len(names) - _NAMES_SHOWN + 1} more"]
    facts = [_listed(names)]
    for origin, count in Counter(record.origin for record in records).items():
        if origin in _ORIGINS:
            facts.append(f"{count} " * (count < len(records)) + _ORIGINS[origin])
    people = {record.person for record in records}
    whose = (
        ""
        if None in people
        else " of 1 person"
        if len(people) == 1
        else f" of {len(people)} people"
    )
    hours = [record.hours for record in records if record.hours is not None]
    time = f", with {sum(hours):.1f} h of scored time" if sum(hours) >= 0.05 else ""
    time += f" in the {len(hours)} of known length" if time and len(hours) < len(records) else ""
    # `match` is given detections, and knows nothing of what made them.
    scored = "a set of detections" if "duration" in result.settings and not result.scorers else None
    scored = scored or _listed(_named(score.identity) for score in result.shown)
    yield (
        f"We scored {scored} with apneabench {VERSION} on {counted(len(records), 'record')}{whose} "
        f"({'; '.join(facts)}){time}."
    )
    if result.version != VERSION:
        yield f"The detectors were run with apneabench {result.version}."
    if duration := result.settings.get("duration"):
        yield f"A record of otherwise unknown length was taken to last {duration:g} s."
    if staged := sum(record.is_staged for record in records):
        some = f" in the {counted(staged, 'record')} with sleep stages" * (staged < len(records))
        yield f"Only sleep was scored{some}."


def _named(detector: Identity) -> str:
    changed = changed_settings(detector)
    return f"{detector.name} ({in_words(changed)})" if changed else detector.name


def _truth(result: ResultData) -> Iterator[str]:
    if truth := result.truth:
        yield f"The truth was the output of {_named(truth)}."
        if result.options.threshold != DEFAULT_THRESHOLD:
            yield f"Any probabilities in it counted as positive from {result.options.threshold:g}."
    elif result.scorers:
        yield f"The truth was {result.scorers.truth_in_words}."
        yield from result.scorers.methods()
    else:
        kinds = Counter(map(_truth_of, result.records))
        each = (f"{k} in {counted(n, 'record')}" if len(kinds) > 1 else k for k, n in kinds.items())
        yield f"The truth was {_listed(each)}."
    yield from correction_methods(result.shown[0].records)
    if labels := result.settings.get("labels"):
        yield f"We read the label {_listed(f'{text!r} as {to}' for text, to in labels.items())}."
    if result.records[0].breaths:
        yield "Each filter's output was compared with it by the largest and the RMS distance."
    if left_out := result.shown[0].truth_left_out:
        yield f"We left out {counted(left_out, 'true event')} outside the scored time."
    if left_out := sum(record.minutes_left_out for record in result.records):
        yield f"We left out {counted(left_out, 'labelled minute')} without valid data."


def _truth_of(record: Record) -> str:
    if record.breaths:
        return "the output of the three-stage filter" + " with the clean curve" * bool(record.clean)
    return _TRUTHS.get(record.origin, "the annotations")


def _events(result: ResultData) -> Iterator[str]:
    shown = [score for score in result.shown if score.measure(EventMeasure).is_shown]
    if shown:
        yield f"We matched events one-to-one, in the classes {_listed(shown[0].events)}."
        yield rule_in_use(result)
        if absent := list(shown[0].not_scored):
            yield f"We did not score {_listed(absent)} where the truth cannot express it."


def _windows(result: ResultData) -> Iterator[str]:
    having = [score.measure(EpochMeasure) for score in result.shown if score.epochs]
    for rule, names in epoch_rules(having).items():
        yield f"We scored {_listed(names)} by epochs. {rule}"
    for score in result.shown:
        if score.gives_probabilities and score.measure(EventMeasure).is_shown:
            cuts = " or ".join(f"{cut:g}" for cut in score.thresholds)
            yield (
                f"To make the events of {score.name}, we took the windows with a probability of "
                f"at least {cuts}, and joined those that touch."
            )


def _minutes(result: ResultData) -> Iterator[str]:
    if any(score.by_minutes for score in result.shown):
        yield "A minute counted as apnea when it began inside a detected apnea or hypopnea."
        if result.shown[0].event_scores:
            gap = result.options.episode_gap
            joined = f", after those less than {gap:g} s apart were joined" if gap else ""
            yield f"True events were turned into minute labels in the same way{joined}."


def _selection(result: ResultData) -> Iterator[str]:
    chosen = result.selection
    if chosen.folds:
        yield (
            f"We cross-validated in {len(chosen.folds)} folds by {result.grouping}, "
            f"balanced by severity (seed {chosen.seed}), and pooled the held-out folds."
        )
    if chosen.trained:
        yield f"For each fold, we trained {_listed(chosen.trained)} on the other folds alone."
    for name in dict.fromkeys(row.detector for row in chosen.grid):
        rows = [row for row in chosen.grid if row.detector == name]
        among = f"among {counted(len(rows), 'setting')} of {_listed(rows[0].settings)}"
        opening = f"For {name}, we chose {among} by {rows[0].figure}"
        if chosen.folds:
            yield f"{opening}, for each fold on the other folds."
        else:
            best = in_words(rows[0].settings)
            yield f"{opening} ({best}) on these same records, so its figures are optimistic."


def _intervals(result: ResultData) -> Iterator[str]:
    if result.records[0].breaths:
        yield "No intervals were computed."
        return
    yield "Figures were computed from the counts of all records together."
    known = [row.interval.low is not None for row in result.rows() if row.interval]
    people = [record.person is not None for record in result.records]
    unit = "people" if all(people) else "people, or else records" if any(people) else "records"
    lacking = f"fewer than {MIN_PEOPLE} of them count towards a figure, or all agree on it"
    if not any(known):
        yield f"There are no 95% intervals: they resample {unit}, and {lacking}."
        return
    yield (
        f"The 95% intervals resample {unit}. Each end is the farther of an expanded percentile "
        f"bootstrap ({RESAMPLES} resamples, seed {result.options.seed}) and a jackknife t interval."
    )
    if not all(known):
        yield f"There is none where {lacking}."


def _clinical(result: ResultData) -> Iterator[str]:
    if any(len(score.statistics.ahi.truth) > 2 for score in result.shown):
        yield (
            "We compared each record's AHI by bias, limits of agreement (1.96 SD), ICC(2,1), and "
            "linearly weighted kappa of the severity classes from 5, 15 and 30. Shares of records "
            "that could not be resampled have Clopper-Pearson intervals."
        )


def _shortcomings(result: ResultData) -> Iterator[str]:
    if result.unscored:
        lost = counted(len(result.unscored), "further record")
        yield f"The run is incomplete: {lost} could not be scored, and no figure includes them."
    for score in result.shown:
        if score.failures:
            cost = (
                "so it has no pooled errors"
                if result.records[0].breaths
                else "which count against it"
            )
            yield f"{score.name} failed on {len(score.failures)} of the records, {cost}."
        if seen := trained_on(score):
            yield (
                f"{score.name} was trained on the people of {len(seen)} of the records, so its "
                "figures are optimistic."
            )
