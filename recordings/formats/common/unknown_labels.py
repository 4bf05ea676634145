"""Labels that are not understood, and what a user says that they mean with ``--label``.

An unknown label that looks like a breathing event may be truth that is missing from the score. Such
labels get a warning, and a record with too many of them is not scored.
"""

import re
import shlex
import sys
import unicodedata
from collections import Counter
from collections.abc import Iterable, Mapping
from pathlib import Path

from apneabench.recordings.cases import Annotations, Case
from apneabench.recordings.display import cut_label, first_few
from apneabench.recordings.errors import SEE_INSPECT, InputError, warn
from apneabench.recordings.events import EVENT_TYPES
from apneabench.recordings.formats.common.labels import (
    UNKNOWN,
    denies_event,
    event_type,
    is_other_finding,
    plain,
    roles_of,
    stem,
)

MEANINGS = (*EVENT_TYPES, "arousal", "ignore")
#: A record is not scored if more than this percentage of its events have such labels.
MOST_UNKNOWN_PERCENT = 5
_SHOWN = 12
#: A sentence that comes more often than this is a program's label, and not a typed note.
_MOST_USES_OF_NOTE = 2
_BREATH = r"(?:resp|breath|atem|atmung|adem|airflow|flow)"
_STOP = r"(?:pau[sz]|arret|arrest|stop|cessation|reduction|disturbance|episode)"
#: The likeliest type, by what a label holds; also in scripts whose words are otherwise unknown.
_HINTS = {
    "hypopnea": (
        r"(?:hy|\bh?i)po?[ -]?pn|hyp[op]{1,3}n[eo]{2}|hypop|\bhypo?\b"
        "|гипопн|低通气|低呼吸"
    ),
    "rera": r"\brera|effort.related",
    "apnea": (
        r"(?<![a-z]{4})apn|ap[nm][eo]|\bap[eo]{1,2}n[ae]|ob?stru[ckt]|апно|απνοι|bezdech|呼吸暂停|無呼吸"
        rf"|\b{_BREATH}\w*\W*{_STOP}|\b{_STOP}\w*\W+(?:\w+\W+)?{_BREATH}|^pau[sz][ea]\W*\d*$|^(?:s[rd]o\W*)?unsure"
        r"|^(?:resp|breath|atem|atmung|adem)\w*\W*(?:event|evt|ereignis)|^even\w+ resp"
        r"|^(?:[ocm][ah]|[ah][ocm]|[oc]sa|a\W?h)(?:\W*\d+|\W+\w{1,4})?\W*$"
    ),
}
#: What mentions breathing, and is something else.
_OTHER = re.compile(
    r"(?:er|po|o|eu)capn|^capno|ventilation|^<|artifa|artefa"
    r"|^(?:spo2 |oxygen )?des+at|^snor|\bcalib|\bbio ?cal"
)
#: Words of a sentence that somebody typed.
_PROSE = re.compile(
    r"\b(?:pa[tcz]iente?|pt|tech|note|comment|also|ook|auch|aussi|tambien|anche|tambem|many|some"
    r"|few|several|frequent|veel|viele|beaucoup|quelques|much[ao]s|molte|muit[ao]s|is|are|was|were"
    r"|has|had|having|seen|noted|observed|due|because|for|the|still|increased?)\b"
    r"|pn(?:o?eas|eus|ees|eias|oen)\b"
)


def checked_labels(given: Mapping[str, str]) -> dict[str, str]:
    """Return a user's labels with each meaning in our spelling, or say what is wrong."""
    if not isinstance(given, Mapping):
        raise InputError(f"labels is a dict such as {{'Pause': 'apnea'}}, not {given!r}.")
    checked: dict[str, str] = {}
    for key, said in given.items():
        text, meaning = str(key).strip(), str(said).strip().lower()
        if meaning not in MEANINGS:
            raise InputError(
                f"The label {text!r} cannot mean {said!r}. Choose from: {', '.join(MEANINGS)}."
            )
        if not text:
            raise InputError("A label's text cannot be empty. Write --label 'TEXT=TYPE'.")
        if checked.setdefault(text, meaning) != meaning:
            raise InputError(f"The label {text!r} is given twice, with different types.")
    return checked


def given_meaning(label: str, given: Mapping[str, str]) -> str | None:
    """Return what the user said that a label means.

    The closest text wins. Case and spacing do not matter, and a text may be the label's `stem`.
    """
    key = _fitting_key(label, given)
    return None if key is None else given[key]


def unused_labels(given: Mapping[str, str], seen: Iterable[str]) -> list[str]:
    """Return the user's texts that decide none of the labels in the data."""
    used = {_fitting_key(label, given) for label in set(seen)}
    return [text for text in given if text not in used]


def warn_of_unused(given: Mapping[str, str], seen: Iterable[str]) -> None:
    """Point out a text that is probably mistyped."""
    from difflib import get_close_matches

    labels = set(seen)
    for text in unused_labels(given, labels):
        nearest = get_close_matches(text, set(map(stem, labels)), n=1)
        hint = f"Did you mean {nearest[0]!r}?" if nearest else "Check its spelling."
        warn(f"--label {text!r} fits no annotation that was read, and changes nothing. {hint}")


def printable(text: str) -> str:
    """Put a text on one line, without the characters that would steer a terminal."""
    return " ".join("".join(c if c.isprintable() else " " for c in text).split())


def _fitting_key(label: str, given: Mapping[str, str]) -> str | None:
    if not given:
        return None
    if label in given:
        return label
    keys = {_folded(text): text for text in given}
    forms = map(_folded, (label, label.partition("@@")[0], stem(label)))
    return next((keys[form] for form in forms if form in keys), None)


def _folded(text: str) -> str:
    return printable(unicodedata.normalize("NFKC", text).casefold())


def likely_type(label: str) -> str | None:
    """Guess the type of an unknown label; ``None`` if it does not look like a breathing event.

    Examples
    --------
    >>> [likely_type(label) for label in ("Central apnea v2", "Apnea index", "Snore")]
    ['central', None, None]
    """
    if kind := event_type(label):  # A code that was too short to be sure of.
        return kind
    text = plain(re.sub(r"(?<=[a-z])(?=[A-Z])|_", " ", stem(label)))
    if denies_event(label) or _OTHER.search(text):
        return None
    roles = roles_of(text)
    subtype = next((role for role in roles if role in ("obstructive", "central", "mixed")), None)
    kind = next((kind for kind, hint in _HINTS.items() if re.search(hint, text)), None)
    if kind is None and subtype and {"respiratory", "event", "a", "apnea", "hypopnea"} & set(roles):
        kind = "hypopnea" if "hypopnea" in roles else "apnea"
    return (subtype or kind) if kind == "apnea" else kind


def lookalikes(unrecognised: Mapping[str, int]) -> Counter[str]:
    """Count the labels that look like breathing events, by their stems, and leave out notes."""
    counts: Counter[str] = Counter()
    uses: Counter[str] = Counter()
    for label, count in unrecognised.items():
        if likely_type(label):
            counts[stem(label)] += count
            uses[_wording(label)] += count
    return Counter(
        {
            label: count
            for label, count in counts.items()
            if uses[_wording(label)] > _MOST_USES_OF_NOTE or not _is_sentence(label)
        }
    )


def _wording(label: str) -> str:
    return re.sub(r"[\W\d]+", " ", plain(stem(label)))


def _is_sentence(label: str) -> bool:
    text = _wording(label)
    return len(text.split()) > 2 and bool(_PROSE.search(text) or roles_of(text).count(UNKNOWN) > 2)


def flags_for(labels: Iterable[str]) -> str:
    """Return a flag to paste for each label, with our guess at its type."""
    stems = list(dict.fromkeys(map(stem, labels)))[:_SHOWN]
    values = (f"{printable(text)}={_guess(text)}" for text in stems)
    return " ".join(f"--label {_quoted(value)}" for value in values)


def _guess(label: str) -> str:
    """The mark of an event's end would count it a second time."""
    is_end = re.search(r"(?i)(?<![a-z])(?:ende?|einde|fine?|fim)(?![a-z])", label)
    return (None if is_end else likely_type(label)) or "ignore"


def warn_of_lookalikes(unrecognised: Mapping[str, int], path: Path) -> None:
    """Say which labels of a file may be events, and how to have them scored."""
    if counts := lookalikes(unrecognised):
        warn(
            f"{path} has unknown labels that look like breathing events, and are not scored: "
            + _advice(counts)
        )


def label_fault(found: Case | Annotations, name: str) -> str | None:
    """Return why a record cannot be scored, if too many of its events have unknown labels."""
    events = found.events if isinstance(found, Annotations) else found.truth or ()
    counts = lookalikes(found.unrecognised)
    if not isinstance(events, tuple):
        return None
    unknown, total = counts.total(), counts.total() + len(events)
    if 100 * unknown <= MOST_UNKNOWN_PERCENT * total:
        return None
    return (
        f"{name} cannot be used, since {unknown} of its {total} breathing events (over "
        f"{MOST_UNKNOWN_PERCENT}%) have unknown labels: {_advice(counts)}"
    )


def check_understood(records: Iterable[Annotations], path: Path) -> None:
    """Refuse a file that has rows, none of which is an event, a stage or a known non-event."""
    counts = sum((Counter(each.label_counts) for each in records), Counter[tuple[str, str]]())
    if not counts or any(meaning != "unrecognised" for _, meaning in counts):
        return
    labels = Counter({label: count for (label, _), count in counts.items()})
    # `label_fault` refuses labels that look like events, record by record.
    if not (lookalikes(labels) or any(is_other_finding(x) or denies_event(x) for x in labels)):
        raise InputError(
            f"{path} cannot be used, since none of its {labels.total()} rows was understood. Its "
            f"labels are {_advice(labels)}"
        )


def check_labels(case: Case) -> None:
    """Refuse to learn from a case that would not be scored."""
    if fault := label_fault(case, case.name):
        raise InputError(fault)


def _advice(counts: Counter[str]) -> str:
    """List labels, with flags for them: our guesses, or an example if there is nothing to guess."""
    listed = [f"{cut_label(label)!r} ({count})" for label, count in counts.most_common()]
    labels = list(dict(counts.most_common(_SHOWN)))
    flags = f"For example: --label {_quoted(f'{printable(stem(labels[0]))}=apnea')}"
    if any(map(likely_type, labels)):
        flags = f"These flags are our guess, so check them: {flags_for(labels)}"
    return (
        f"{first_few(listed, _SHOWN)}. {SEE_INSPECT} Say what each label means: an event type, "
        f"arousal or ignore. {flags}"
    )


def _quoted(text: str) -> str:
    if sys.platform != "win32":
        return shlex.quote(text)
    # Double quotes suit both of Windows' shells; what they do not protect needs PowerShell's.
    if not re.search('["$`\u201c-\u201e]|%.*%', text):
        return f'"{text}"'
    return "'" + re.sub("(['\u2018-\u201b])", r"\1\1", text) + "'"
