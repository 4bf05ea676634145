"""What a detector that failed could declare, going by what it did."""

import json
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

from apneabench.conformance.checks import Check
from apneabench.conformance.results import CheckOutcome
from apneabench.conformance.subject import Subject
from apneabench.recordings.events import EVENT_TYPES


def advise(
    subject: Subject, checks: Sequence[Check], outcomes: Mapping[str, CheckOutcome]
) -> Iterator[str]:
    """Yield a paragraph for each declaration that would fit the detector better."""
    failed = [check for check in checks if outcomes[check.name].status == "fail"]
    declared = subject.declared
    if subject.kind_guessed and subject.kind == "ecg":
        yield "It declares no kind, and was checked as ecg because it works on the heart alone."
    if subject.kind != "flow" or any(check.essential for check in failed):
        return
    seen = tuple(name for name in EVENT_TYPES if name in subject.types_seen)
    if seen and not declared.types:
        spared = [check.name for check in failed if check.exemption(replace(declared, types=seen))]
        if spared:
            yield (
                f"It reported only: {', '.join(seen)}. If that is meant, declare\n"
                f"    @apneabench.detector(types={json.dumps(seen)})\n"
                f"or pass --types {','.join(seen)}. It is then judged on those events alone, and "
                "these failures become not applicable: "
                f"{', '.join(spared)}."
            )
    unconfirmed = {"hypopnea-dip", "hypopnea-arousal"} & {check.name for check in failed}
    if unconfirmed and "hypopnea" in seen and declared.hypopnea_rule is None:
        yield (
            "Its hypopneas were held to the AASM rule: a 3% dip or an arousal. If it follows "
            "another, declare\n"
            '    @apneabench.detector(hypopnea_rule="cms")   # a 4% dip\n'
            '    @apneabench.detector(hypopnea_rule="flow")  # no confirmation\n'
            "or pass --hypopnea-rule."
        )
