"""What the header of a column says: a field, a unit and perhaps a gas condition.

There are four kinds of table: events, signals, breaths and RR intervals. Each kind has its fields,
and each field has the names that files use for it.
"""

import re
import unicodedata
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Literal

from apneabench.recordings.errors import unknown_name, warn
from apneabench.recordings.formats.common.channels import role_of
from apneabench.recordings.formats.common.clock_times import check_zone, read_stamp
from apneabench.recordings.formats.common.labels import plain
from apneabench.recordings.formats.common.options import ReadOptions
from apneabench.recordings.recording import ROLES, SENSORS, channel_name

#: Body or ambient temperature and pressure, or a standard one; saturated or dry.
CONDITION = re.compile(r"(?<![a-z])(?:btp[sd]|atp[sd]?|[sn]tp[sd]?)(?![a-z])", re.IGNORECASE)
#: A condition may also be joined to the name, as in ``VEstpd``.
_JOINED = re.compile(r"(?:btp[sd]|atp[sd]|[sn]tp[sd])(?![a-z])", re.IGNORECASE)
_SUBJECT = r"(?<![a-z])(?:v['\u2019\u0307.]?e|ventilation|volumes?|gas|conditions?)(?![a-z])"
_NOTE = re.compile(rf"{_SUBJECT}(?:(?!o2|o\u2082).)*?({CONDITION.pattern})", re.IGNORECASE)
_OF_GAS_EXCHANGE = re.compile(r"o[2\u2082]|exchange|factor", re.IGNORECASE)


def without_condition(text: str) -> str:
    """Take the gas condition out of a name or a unit."""
    return _JOINED.sub("", CONDITION.sub("", text))


def condition_in(words: Iterable[str]) -> str | None:
    """Return the first gas condition in the cells that head a column."""
    found = (CONDITION.search(word) or _JOINED.search(word) for word in words)
    return next((match[0].upper() for match in found if match), None)


def condition_noted(lines: Iterable[str]) -> str | None:
    """Return the condition that a line such as ``VE reported at STPD`` gives for ventilation."""
    for line in lines:
        if note := _NOTE.search(line):
            names_ve = note[0].lower().startswith("v")
            converted = re.match(r"\W*(to|->)", line[note.end() :])
            if not converted and (names_ve or not _OF_GAS_EXCHANGE.search(line)):
                return note[1].upper()
    return None


_LONGEST_HEADER = 200
_NOT_ALPHANUMERIC = re.compile(r"[^a-z0-9]+")
_BRACKETS = re.compile(r"[(\[{]([^)\]}]*)[)\]}]")
_CAMEL_HUMP = re.compile(r"(?<=[a-z]{2})(?=[A-Z])")
#: Words that stand where a unit does and change nothing.
_REMARK = re.compile(
    r"\b(time|elapsed|relative|local|utc|gmt|clock|of day|raw|in|(from|since) start)\b"
)

_SECONDS = {
    0.001: "ms msec msecs millis millisec millisecond milliseconds millisekunden мс",
    1e-6: "us μs usec microseconds",
    1e-9: "ns nanoseconds",
    1.0: "s sec secs second seconds sek sekunden seg segundos secondes secondi сек 秒 \u0441",
    60.0: "min mins minute minutes minuten minuti minutos mn мин 分",
    3600.0: "h hr hrs hour hours std stunden",
    86400.0: "d day days excel",
}
SECONDS_PER = {word: factor for factor, words in _SECONDS.items() for word in words.split()}

_VOLUMES = {"l": 1.0, "liter": 1.0, "liters": 1.0, "litre": 1.0, "litres": 1.0, "л": 1.0}
#: A chest strap's ``volume/min`` is not calibrated, and is kept as it is.
_VOLUMES |= {"ml": 0.001, "volume": 1.0}
LITRES_PER_MINUTE = {
    f"{volume}{per}{time}{power}": litres * 60 / SECONDS_PER[time]
    for volume, litres in _VOLUMES.items()
    for time in ("s", "sec", "min", "minute", "mn", "мин")
    for per, power in (("", ""), ("per", ""), ("", "1"))
} | {"lpm": 1.0, "lm": 1.0, "lps": 60.0}


@dataclass(frozen=True)
class Heading:
    """A header cell: `label` is its `text` without the `unit`, and `key` that label's `fold`."""

    text: str
    label: str
    unit: str
    key: str


def fold(text: str) -> str:
    """Keep only letters and digits, in lower case and without accents: ``V'E`` becomes ``ve``."""
    if text.isascii():
        return _NOT_ALPHANUMERIC.sub("", text.lower())
    letters = unicodedata.normalize("NFKD", text.casefold())
    return "".join(c for c in letters if c.isalnum() and unicodedata.category(c) != "Lm")


def unit_in(text: str) -> str:
    """Strip brackets, rules and remarks such as ``BTPS`` from what may be a unit."""
    bare = re.sub(_REMARK.pattern, "", without_condition(text), flags=re.IGNORECASE)
    bare = bare.strip(" \t()[]{},-_=*.@")
    return bare if fold(bare) or "%" in bare else ""


def clock_format(unit: str) -> str | None:
    """Recognise a unit such as ``hh:mm:ss.z``; return ``h:m:s``, ``m:s`` or ``h:m``."""
    letters = [part[:1] for part in re.split(r"[:_ ]+", unit.lower().strip())]
    found = ":".join(letters)
    if found in ("h:m:s", "m:s", "h:m") and re.fullmatch(r"[hmsinecfzx0:_., ]+", unit.lower()):
        return found
    return {"hhmmss": "h:m:s", "hms": "h:m:s", "mmss": "m:s", "hhmm": "h:m"}.get(fold(unit))


@lru_cache(maxsize=4096)
def parse_heading(text: str) -> Heading:
    """Split ``start (ms)``, ``Flow [L/s]``, ``time_s`` or ``VE, l/min`` into name and unit."""
    text = text.strip()[:_LONGEST_HEADER]
    bracketed = [unit for inner in _BRACKETS.findall(text) if (unit := unit_in(inner))]
    label = without_condition(_BRACKETS.sub(" ", text)).strip(" #")
    unit = bracketed[-1] if bracketed else ""
    if not unit:
        spaced = _CAMEL_HUMP.sub(" ", label)
        for gap in re.finditer(r"[\s_,./]+(in[\s_]+)?", spaced):
            name, rest = spaced[: gap.start()], spaced[gap.end() :]
            if fold(name) and is_unit(rest):
                label, unit = name, rest
                break
    return Heading(text, label, unit, fold(label))


def is_unit(text: str) -> bool:
    """Tell a unit of time or of ventilation."""
    return fold(text) in SECONDS_PER or fold(text) in LITRES_PER_MINUTE or bool(clock_format(text))


Kind = Literal["events", "signal", "breaths", "rr"]

_TIME = (
    "time t times zeit tid tijd temps tempo tiempo czas cas aika ido timp vreme vrijeme aeg "
    "laikas laiks zaman sure waktu χρόνος время час 時間 时间 시간",
    "elapsed elapsedtime timeelapsed testtime reltime relativetime totaltime s sec secs seconds "
    "ms milliseconds min minutes",
    "timestamp timestamps datetime clocktime timeofday clock uhrzeit hora heure hhmmss mmss",
    "phonetimestamp localtime localtimestamp timeutc utctime utctimestamp timestamputc unixtime "
    "unixtimestamp systemtime sampletime recordingtime dateandtime zeitstempel horodatage",
)

#: The folded name of a column of sleep stages. It holds the type only if no other column does.
STAGE_NAME = re.compile(r"(sleep)?stages?(hum(an)?|ai|manual|auto|code|label|\d)?|hypnogram")

#: For each field, groups of folded names; a name in an earlier group wins over a later one.
_NAMES: dict[str, tuple[str, ...]] = {
    "time": ("breathbybreathtime breathtime breathtimes", *_TIME),
    "date": ("date datum fecha", "startdate eventdate recordingdate studydate"),
    "ve": (
        "vebreathbybreath breathbybreathve veraw rawve",
        "ve minuteventilation",
        "ventilation minutevolume minvent minutevent vent amv atemminutenvolumen vemin",
    ),
    "start": (
        "start onset",
        "starts starttime onsettime eventstart eventonset eventstarttime begin begintime tstart "
        "timestart startdatetime startedat from beginn anfang startzeit von debut inicio inizio",
        *_TIME,
    ),
    "end": (
        "end",
        "ends endtime stop stoptime eventend eventendtime finish tend timeend enddatetime "
        "endedat to ende endzeit bis fin fine",
        "offset offsettime",
    ),
    "duration": ("duration", "durations dur eventduration length dauer duur duree duracion durata"),
    "type": (
        "type",
        "eventtype event events eventname eventconcept label annotation class classification kind "
        "category description name code trialtype apneatype typ ereignis evenement tipo evento",
    ),
    "alarm": ("alarm", "alarmtime alarmat alarmedat"),
    "confidence": ("confidence", "conf probability prob", "score"),
    "record": ("record", "recordname recordid recording recordingid", "subject patient night file"),
    "rr": (
        "rr rri rrinterval rrintervals rrms ibi interbeatinterval rrintervall intervallerr "
        "intervalorr intervallorr",
        "nn nni nninterval nnintervals",
        "interval intervals",
    ),
    "beat": ("beattime beattimes rpeak rpeaks rpeaktime rtime",),
    "label": ("normal label symbol annotation beattype type",),
}
_RANKS = {
    field: {fold(name): rank for rank, group in enumerate(groups) for name in group.split()}
    for field, groups in _NAMES.items()
}

_LONGEST_NAME = 60
#: Words in the header of a column that says who was recorded, or when.
_TELLING_WORDS = {
    "person": r"(person|patient|subject|subj|participant|volunteer|proband|pacient|pazient|sujet"
    r"|teilnehmer)[eos]?(id|no|nr|num|number|code|name)?|(p|pt|pat|s|sub|nsrr|study|user|case)id|mrn|^id$",
    "date": r"\w*(?<!up)(?<!vali)(?<!candi)date|datum|fecha|^(day|night)$",
    "time": r"\w*(timestamp|time|zeit)|clock|utc|hora|heure|tijd|^(onset|start|end|ts)$",
}

#: Since 1970, in seconds, ms, microseconds or ns.
_UNIX_TIME = re.compile(r"1\d{9}(\d{3}){0,3}([.,]\d*)?")

FIELDS: dict[Kind, tuple[str, ...]] = {
    "events": ("start", "end", "duration", "type", "confidence", "alarm", "record", "date"),
    "signal": ("time", *ROLES, "date"),
    "breaths": ("ve", "time", "date"),
    "rr": ("rr", "beat", "time", "label", "date"),
}

#: Fields that hold words, or that do not make a row one of data.
WORDED_FIELDS = ("type", "subtype", "record", "label", "date")

#: What a header must name, in the words of a message.
NEEDS: dict[Kind, str] = {
    "events": "start, end (or duration) and type",
    "signal": "time and a signal, or rr for RR intervals",
    "breaths": "time and ve",
    "rr": "rr",
}


def is_complete(kind: Kind, fields: Collection[str]) -> bool:
    """Tell whether these fields make a table of that kind."""
    found = set(fields)
    if kind == "events":
        timing = found & {"start", "end", "duration"}
        return len(timing) >= 2 or ("type" in found and bool(timing - {"duration"}))
    if kind == "signal":
        return "time" in found and bool(found - {"time", "date"})
    return found >= {"time", "ve"} if kind == "breaths" else bool(found & {"rr", "beat"})


def precedence(kind: Kind, fields: Collection[str]) -> int:
    """Rank the kinds that one header fits: an exercise test also lists SpO2 and RR."""
    found = set(fields)
    if kind == "events":
        timed = len(found & {"start", "end", "duration"}) >= 2
        return 0 if timed and "type" in found else 4 if timed else 6
    if kind == "signal":
        has_own = bool(found - set(FIELDS[kind]))
        return 1 if has_own or found & {"flow", *SENSORS, "ecg"} else 5
    return 2 if kind == "breaths" else 3


def may_name_a_field(text: str) -> bool:
    """Tell a known name of any field, which spares most rows a closer look."""
    return len(text) <= _LONGEST_NAME and _is_known(parse_heading(text))


@lru_cache(maxsize=4096)
def _is_known(heading: Heading) -> bool:
    return any(_rank(field, heading) is not None for field in _RANKS) or bool(
        role_of(heading.label)
    )


def candidates(
    kind: Kind, headings: Sequence[Heading], options: ReadOptions
) -> dict[str, dict[int, int]]:
    """Return, for each field that a header names, the rank of each column that may hold it."""
    named = named_columns(kind, options)
    chosen = {field: _with_header(name, headings) for field, name in named.items()}
    if kind == "events" and "start" not in named and "time" in options.columns:
        chosen["start"] = _with_header(options.columns["time"], headings)
    taken = {
        index
        for field, indices in chosen.items()
        for index in indices
        if field in FIELDS[kind]
        and (field not in SENSORS or _rank("flow", headings[index]) is None)
    }
    found = {}
    for field in dict.fromkeys((*FIELDS[kind], *named)):
        ranks = dict.fromkeys(chosen.get(field, ()), -1)
        if not ranks and field not in named:
            ranks = {
                index: rank
                for index, heading in enumerate(headings)
                if index not in taken and (rank := _rank(field, heading)) is not None
            }
        if ranks:
            found[field] = ranks
    # Two of these say all, so what the user named needs no guess at the third.
    if len(timing := {"start", "end", "duration"} & named.keys()) == 2:
        found.pop(({"start", "end", "duration"} - timing).pop(), None)
    # "Offset" is an end only beside an onset alone. Elsewhere it is often a distance from a start.
    ends = {} if "end" in named else found.get("end", {})
    if ends and all(headings[index].key.startswith("offset") for index in ends):
        if "start" not in found:
            return {}
        if "duration" in found:
            del found["end"]
    return found


def named_columns(kind: Kind, options: ReadOptions) -> dict[str, str]:
    """Return the headers that the user gave for the fields of this kind."""
    channels = {channel_name(name): label for name, label in options.channels.items()}
    given = {**channels, **options.columns}
    named = {field: given[field] for field in FIELDS[kind] if field in given}
    return channels | named if kind == "signal" else named


def looks_like(header: str) -> str | None:
    """Return ``person``, ``date`` or ``time`` if a column's header suggests one of them.

    Examples
    --------
    >>> [looks_like(text) for text in ("PID", "Study date", "Sensor timestamp [ns]", "Pulse")]
    ['person', 'date', 'time', None]
    """
    words = re.sub(r"[\W_]+", " ", plain(_CAMEL_HUMP.sub(" ", parse_heading(header).label))).strip()
    found = (what for what, form in _TELLING_WORDS.items() if re.search(rf"\b({form})\b", words))
    return next(found, None)


def warn_of_unused_columns(
    where: object,
    header: Sequence[str],
    rows: Sequence[Sequence[object]],
    used: Collection[int | None],
    fields: Mapping[str, str] | None = None,
) -> None:
    """Name each column that is not read and, by header or cells, holds a date, time or person.

    Parameters
    ----------
    where
        The file, to open the message.
    used
        The indices of the columns that are read.
    fields
        For ``date``, ``time`` and ``person``, the field that ``--column`` has for it, if any.
    """
    for index, text in enumerate(header):
        cells = [str(row[index]).strip() for row in rows[:50] if index < len(row)]
        cells = list(filter(None, cells))
        if index in used or not text or (fold(text) == "id" and len(set(cells)) == len(cells)):
            continue
        stamps = [read_stamp(cell) for cell in cells[-5:]]
        what = looks_like(text)
        if not what and stamps and all(each and (each.day or each.has_seconds) for each in stamps):
            what = "time" if ":" in cells[-1] else "date"
        if not what and len(set(cells)) > 1 and all(map(_UNIX_TIME.fullmatch, cells)):
            what = "time"
        if what and not (what == "time" and len(rows) > 2 and _are_lengths(cells)):
            advice = "Check that no result depends on it."
            if field := (fields or {}).get(what):
                advice = f'If it gives the {what} of each row, pass --column {field}="{text}".'
            elif what == "person":
                advice = "To say who was recorded, use the column person of a manifest."
            warn(
                f"{where} has the column {text!r}, which looks like a {what} and is not used. "
                f"{advice}"
            )


def _are_lengths(cells: Sequence[str]) -> bool:
    """Tell a column such as ``response_time``: it has no values, or small ones in no order."""
    values = [cell for cell in cells if fold(cell) not in ("na", "nan")]
    are_small = all(re.fullmatch(r"\d([.,]\d*)?", cell) for cell in values)
    return not values or (are_small and values != sorted(values))


def check_fields(options: ReadOptions) -> None:
    """Refuse a misspelt field, which would otherwise be passed over in silence."""
    fields = list(dict.fromkeys(field for fields in FIELDS.values() for field in fields))
    for flag, given, known in (
        ("--column", options.columns, [*fields, "probability", "sheet"]),
        ("--unit", options.units, [*fields, *options.channels, "decimal", "zone"]),
    ):
        for field in given:
            if field not in known:
                raise unknown_name(f"{flag} field", field, known)
    check_zone(options.units.get("zone"))


def _with_header(name: str, headings: Sequence[Heading]) -> list[int]:
    """Find the columns with the header that a user typed, as exactly as any has it."""
    return (
        [i for i, heading in enumerate(headings) if heading.text == name]
        or [i for i, heading in enumerate(headings) if fold(heading.text) == fold(name) != ""]
        or [i for i, heading in enumerate(headings) if heading.key == fold(name) != ""]
    )


def _rank(field: str, heading: Heading) -> int | None:
    if not heading.key:
        return None
    if field in ROLES:
        return 0 if role_of(heading.label) == field else None
    if field == "type" and STAGE_NAME.fullmatch(heading.key):
        return 4
    rank = _RANKS[field].get(heading.key)
    # The gaps leave room to rank columns of one name further.
    return None if rank is None else 2 * rank
