"""Telling when a learned detector is scored on people that it was trained on."""

from collections.abc import Iterator

from apneabench.recordings.display import first_few
from apneabench.results.pooled import PooledScore


def trained_on(score: PooledScore) -> list[str]:
    """Return the records of the people whom the detector has seen."""
    records = [each.record for each in score.records]
    likeness = [record.seen_by.get(score.name) for record in records]
    # One night with a known name and id, and other content, shows that the ids mean other people.
    signs = {"copy"} if "namesake" in likeness and "copy" not in likeness else {"copy", "id"}
    people = {r.person or r.name for r, own in zip(records, likeness, strict=True) if own in signs}
    return [record.name for record in records if (record.person or record.name) in people]


def leakage(score: PooledScore) -> Iterator[str]:
    """Yield the caution, if there is cause for it."""
    if seen := trained_on(score):
        listed = first_few(seen, 3)
        yield (
            f"{score.name}: {len(seen)} of {len(score.records)} records are of people it was "
            f"trained on ({listed}), so its figures are optimistic. Score it on other people, or "
            "with --cv."
        )
