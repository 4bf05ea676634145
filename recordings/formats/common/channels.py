"""Which channel of a file plays which role, and in which unit.

`read_channels` takes the three steps that every reader of signals needs. `choose_channels` gives
roles to labels, `to_signal` converts the samples, and `usable_signals` leaves out what would
mislead a detector.
"""

import re
from collections import Counter
from collections.abc import Callable, Collection, Mapping, Sequence
from itertools import product
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from apneabench.recordings.arrays import Floats
from apneabench.recordings.display import first_few, legible
from apneabench.recordings.errors import InputError, warn
from apneabench.recordings.formats.common.labels import compact
from apneabench.recordings.formats.common.options import ReadOptions
from apneabench.recordings.formats.common.read_log import note_channels, unneeded_roles
from apneabench.recordings.formats.common.split_night import with_pap_flow
from apneabench.recordings.recording import BELTS, ROLES, SENSORS, channel_name, mistaken_role
from apneabench.recordings.signals import Signal

#: The flow of a PAP device, where another channel is `flow`. `usable_signals` joins the two.
PAP_FLOW = "PAP flow"

# Patterns of compacted labels.
_NASAL_PRESSURE = (
    r"nasal(pres|press|pressure|flow|airflow|cannula)|(flow)?(cannula|nasal)|cannulaflow"
    r"|ptaf|npress?|pflow|pressureflow|pressionnasale|presionnasal|nasendruck|neusdruk"
    r"|(pres|pressione|pressao|cann?ul[ae]|lunettes?|flux|debit|flujo|flusso|fluxo)nasal(es?)?"
    r"|canul[ae]|nasenkanule|nasenbrille|neuscanule|staudruck|druckflow|flowdruck"
)
_THERMAL = (
    r"(nasal|oronasal|flow)?therm(istor|istance|ocouple|al)?(flow)?|tflow|flowth"
    r"|termo(par|coppia)|thermo(element|koppel)"
)
_AIRFLOW = r"airflow|newair|(oronasal|nasaloral|oralnasal|nasooral)(flow|airflow)?"
_PAP = r"(c|x|(c|a|v|bi)?pap|ppc|mask|device)flow|(flow|debit|flux|fluss)(c?pap|ppc)"
#: Longer names of the two, which are taken for flow only where nothing else is.
_NASAL_IN_FULL = r"(air)?flow(nasal)?(pressure|cannula)|(nasal)?(pressure|cannula)(air)?flow"
_THERMAL_IN_FULL = (
    r"(oronasal|nasaloral|oralnasal|(air)?flow)?"
    r"(therm(o|istor|istance|ocouple|al)?|termistor(e)?)(sensor|(air)?flow)?"
)


# For each role, patterns of compacted labels, the preferred one first.
_BELT = "(res|resp|effort|belt|band|rip|mov|movement|excursion)?"
_SITE = "(finger|ear|earlobe|toe|forehead|left|right|bb|1s|[12]|oximeter|oximetry)"
_LABELS = {
    "flow": (
        r"flow(40ms|rate)?|(patient|respiratory)flow|flowpatient|pneumotach(ograph)?"
        r"|flux|debit|(atem)?fluss|flujo|flusso|fluxo",
        _NASAL_PRESSURE,
        rf"{_AIRFLOW}|n|flow[12]",
        _THERMAL,
        _PAP,
        r"oral(flow|airflow)?",
        _NASAL_IN_FULL,
        _THERMAL_IN_FULL,
    ),
    "pressure": (
        r"press40ms|maskpress?(ure|2s)?",
        r"(c|cpap|pap)?press(ure)?|cpap"
        r"|(cpap|pap)(pres|druck|druk)|(maskendruck|maskerdruk)"
        r"|(pression|presion|pressione|pressao)(cpap|ppc|masque|mascara|maschera)",
    ),
    "leak": (r"(unintentional|mask|cpap)?leaks?(2s|rate)?|leck|lekk?|fuites?",),
    "spo2": (
        r"s[pa]?[o0]2(1s)?|osat|(oxygen|o2)?saturation|o2sat|sato2|sattigung|saturacion"
        r"|saturazione|saturacao|saturatie",
        rf"({_SITE}|s[pa][o0]2)s[pa][o0]2|s[pa][o0]2{_SITE}+",
    ),
    "thorax": (
        r"(effort|rip|inductance)?(tho|thor|thorac|thorax|thoracic|thoracique|chest|ribcage|torax|torace"
        rf"|brust|borst){_BELT}|c",
    ),
    "abdomen": (
        rf"(effort|rip|inductance)?(abd|abdo|abdm|abdomen|abdominal|abdome|addome|bauch|buik){_BELT}"
        r"|a",
    ),
    "ecg": (
        r"e[ck]g|(e[ck]g)?(lead|ml)?ii",
        r"e[ck]g(lead)?(\d|i{1,3}|[lr]a?|v[1-6])?(e[ck]g(\d|[lr]a?))?",
        r"(lead|ml)(i|iii)|iii|v[1-6]|av[flr]"
        r"|e[ck]g(av[flr]|v\d?r?|[xyzdaj]|c[cmhrb]\d|ml?i{1,3}|mcl\d?|[lr][al][lr][al])",
    ),
    "position": (r"(body)?pos(ition)?",),
}
_PATTERNS = [
    (role, re.compile(pattern)) for role, patterns in _LABELS.items() for pattern in patterns
]
ROLE_NAMES = {"ecg": "ECG", "spo2": "SpO2", "nasal_pressure": "nasal pressure"}
_RESEMBLES = {
    "flow": r"flow|nas|air|therm|cann|resp|breath",
    "ecg": r"e[ck]g|lead|chan|card",
    "spo2": r"s[pa][o0]2|o2.?sat|(?<![a-z])sat(?![a-z])|satur|ox[iy](m|gen)",
    "thermal": r"th?erm[io]",
    "nasal_pressure": r"nasal.?p|cann?ul",
    "thorax": r"thor|chest|ribcage",
    "abdomen": r"abd",
}
#: Channels that are named for a sensor and hold something else.
_DERIVED = re.compile(
    r"stat|qual|pulse?(?!.?ox)|pleth|ppg|wave|rate|(?<![a-z])(hr|pr)(?![a-z])|e[cm]g|sum|snor", re.I
)

#: A label from `distinct_labels`, and for words in its transducer, the usual label of that sensor.
_NUMBERED = re.compile(r"(.*) #\d+(?: \((.*)\))?")
_TRANSDUCERS = {
    r"th?erm": "Thermistor",
    r"pap\b|mask|pneumo": "CFlow",
    r"thor|chest|rib": "Thorax",
    r"abd": "Abdomen",
    r"press|cann?ul|ptaf|druck": "Cannula",
}
#: Labels that leave it to the transducer to say which breathing signal it is.
_VAGUE = r"resp(iration)?|effort|belt|rip"

_LITRES_A_MINUTE = {"lmin": 1, "lpm": 1, "lm": 1, "ls": 60, "lsec": 60, "lps": 60}
_FLOW = {**_LITRES_A_MINUTE, "mls": 0.06, "mlsec": 0.06, "mlmin": 0.001}
_PRESSURE = {"cmh2o": 1, "hpa": 1.01972, "mbar": 1.01972, "pa": 0.0101972, "kpa": 10.1972}
_UNITS: dict[str, tuple[str, dict[str, float]]] = {
    **dict.fromkeys(("flow", *SENSORS, PAP_FLOW, "leak"), ("L/min", _FLOW)),
    "pressure": ("cmH2O", {**_PRESSURE, "mmhg": 1.35951}),
    "ecg": ("mV", {"mv": 1, "uv": 0.001, "v": 1000}),
}

#: Oximeters report a lost signal as 0, or as a value far below any that they can measure.
_LOWEST_SPO2 = 20.0


class Channel(NamedTuple):
    """A channel as its file has it. The first sample is at second `start`."""

    label: str
    samples: ArrayLike
    rate: float
    unit: str
    start: float = 0.0


def read_channels(
    labels: Sequence[str],
    load: Callable[[list[int]], Mapping[int, Channel]],
    options: ReadOptions,
    path: Path,
    *,
    own: bool = False,
    passed_over: Collection[int] = (),
) -> dict[str, Signal]:
    """Return a file's signals by role.

    Parameters
    ----------
    load
        Reads the channels with these indices. It leaves out one whose samples are not there.
    own
        True if we wrote the file. Its signals are then kept as they are.
    passed_over
        The indices of channels that get no role, since the user was told that they are unusable.
    """
    offered = ["" if index in passed_over else label for index, label in enumerate(labels)]
    chosen = choose_channels(offered, options, path, positions=own)
    note_channels(labels, chosen)
    read = load(sorted(set(chosen.values()))) if chosen else {}
    channels = {role: read[index] for role, index in chosen.items() if index in read}
    if own or not channels:
        return {role: to_signal(role, *channel[1:]) for role, channel in channels.items()}
    unused = [label for index, label in enumerate(labels) if index not in chosen.values()]
    warn_of_lookalikes(unused, chosen, path)
    return usable_signals(channels, path)


def distinct_labels(labels: Sequence[str], transducers: Sequence[str] = ()) -> list[str]:
    """Add its number and its transducer to each label that does not tell a channel from another.

    Examples
    --------
    >>> distinct_labels(["Flow", "Flow", "SpO2"], ["Thermistor", "Pressure", ""])
    ['Flow #1 (Thermistor)', 'Flow #2 (Pressure)', 'SpO2']
    """
    uses, kinds = Counter(labels), transducers or [""] * len(labels)
    return [
        f"{label} #{number}" + (f" ({kind})" if kind else "") if uses[label] > 1 else label
        for number, (label, kind) in enumerate(zip(labels, kinds, strict=True), 1)
    ]


def _forms_of(label: str) -> list[str]:
    """Return the compacted label, with and without the ``Resp`` that EDF+ puts first."""
    if numbered := _NUMBERED.fullmatch(label):
        label, transducer = numbered[1], numbered[2] or ""
        role = role_of(label)
        told = (usual for word, usual in _TRANSDUCERS.items() if re.search(word, transducer, re.I))
        # The transducer of a PAP device's pressure channel is "Pressure" too.
        fitting = (usual for usual in told if role_of(usual) == role or _fits(_VAGUE, label))
        label = next(fitting, label)
    text = compact(label)
    # One letter alone says too little.
    return [text, re.sub("^resp(iration)?", "", text)] if len(text) > 1 else []


def _fits(pattern: str, label: str) -> bool:
    return any(re.fullmatch(pattern, form) for form in _forms_of(label))


def _rank(label: str) -> int | None:
    """Return the index of the first pattern that a label fits."""
    forms = _forms_of(label)
    fits = (i for i, (_, pattern) in enumerate(_PATTERNS) if any(map(pattern.fullmatch, forms)))
    return next(fits, None)


def role_of(label: str) -> str | None:
    """Return the role that a channel with this label usually plays."""
    rank = _rank(label)
    return None if rank is None else _PATTERNS[rank][0]


def check_channel_names(options: ReadOptions) -> None:
    """Refuse a mistyped role, and a usual label such as ``airflow`` in the place of its role."""
    for name in map(channel_name, options.channels):
        role = role_of(name) if name[2:] and name not in ROLES else None
        if role and not name.lower().startswith(role):
            raise mistaken_role(name, role)


def choose_channels(
    labels: Sequence[str], options: ReadOptions, path: Path, *, positions: bool = False
) -> dict[str, int]:
    """Return the index of the channel for each role that the user named or a label shows.

    Each maker has its own codes for position, so it must be named unless `positions` is set.
    """
    chosen = {}
    for name, label in options.channels.items():
        chosen[channel_name(name)] = index_of(label, labels, name, path)
    named = set(chosen)
    ranks = [_rank(label) for label in labels]
    for role, index in chosen.items():  # Naming a sensor or an extra channel leaves flow as it is.
        if role in ROLES and (role not in SENSORS or role_of(labels[index]) != "flow"):
            ranks[index] = None
    for rank, index in sorted((rank, i) for i, rank in enumerate(ranks) if rank is not None):
        role = _PATTERNS[rank][0]
        first = chosen.setdefault(role, index)
        if first != index and ranks[first] == rank and _matters(role, chosen):
            warn(
                f"{path} has the {ROLE_NAMES.get(role, role)} channels {labels[first]!r} and "
                f"{labels[index]!r}. The first is used. To use the second, pass "
                f'--channel {role}="{labels[index]}".'
            )
    if not positions and "position" not in named:
        chosen.pop("position", None)
    left_out = (*SENSORS, *(unneeded_roles() if "flow" in chosen else ()))
    others = {role: index for role, index in chosen.items() if role not in left_out}
    return others | choose_sensors(labels, chosen, named)


def choose_sensors(
    labels: Sequence[str], chosen: Mapping[str, int], named: Collection[str]
) -> dict[str, int]:
    """Return the channels of flow, of the two sensors and of a PAP device's flow.

    A flow that the user `named` is scored alone, unless a sensor is named too. Nasal pressure
    that is the file's only airflow is just `flow`.
    """
    found = {role: chosen[role] for role in SENSORS if role in named}
    if "flow" in named:
        return found
    taken = {index for role, index in chosen.items() if role in ROLES and role != "flow"}

    def look_for(role: str, *patterns: str) -> None:
        for pattern in patterns:
            for index, label in enumerate(labels):
                if index not in taken and _fits(pattern, label):
                    taken.add(found.setdefault(role, index))

    look_for("nasal_pressure", _NASAL_PRESSURE, _NASAL_IN_FULL)
    look_for("thermal", _THERMAL, _THERMAL_IN_FULL)
    if "nasal_pressure" in found:  # Beside it, "Airflow" is the other sensor.
        look_for("thermal", _AIRFLOW)
    flow = chosen.get("flow", found.get("nasal_pressure", found.get("thermal")))
    if flow is None:
        return {}
    found = {} if found == {"nasal_pressure": flow} else found
    if not _fits(_PAP, labels[flow]):
        look_for(PAP_FLOW, _PAP)
    return {"flow": flow} | found


def _matters(role: str, chosen: Collection[str]) -> bool:
    """Beside flow, the ECG's leads are too alike for the choice to be worth a word."""
    return role != "position" and (role != "ecg" or "flow" not in chosen)


def warn_of_lookalikes(labels: Sequence[str], roles: Collection[str], source: object) -> None:
    """Point out a channel of unknown label that may play a role which no other does.

    The ECG is left to `no_channel`, since a detector that needs it cannot run without it. So is
    flow, unless belts would be scored in its place.
    """
    airflow = SENSORS if "flow" in roles else ("flow",) * any(belt in roles for belt in BELTS)
    for role in ("spo2", *BELTS, *airflow):
        likely = [label for label in _resembling(role, labels) if not _DERIVED.search(label)]
        if likely and role not in (*roles, *unneeded_roles()):
            warn(
                f"{source}: the channel {likely[0]!r} is not used. If it is the "
                f'{ROLE_NAMES.get(role, role)} signal, pass --channel {role}="{likely[0]}".'
            )


def _resembling(role: str, labels: Sequence[str]) -> list[str]:
    pattern = re.compile(_RESEMBLES.get(role, role), re.IGNORECASE)
    return [label for label in labels if pattern.search(label) and role_of(label) is None]


def index_of(label: str, labels: Sequence[str], role: str, path: Path) -> int:
    """Find the channel that the user named by its label, or else by its number from 1."""
    bare = [numbered[1] if (numbered := _NUMBERED.fullmatch(each)) else each for each in labels]
    ways: list[Callable[[str], str]] = [str.strip, str.casefold, compact]
    for normalise, texts in product(ways, (labels, bare)):
        found = [i for i, text in enumerate(texts) if normalise(text) == normalise(label) != ""]
        if found[1:]:
            warn(
                f"{path} has {len(found)} channels {label!r}, and the first is used. To use "
                f"{labels[found[1]]!r}, give its number: --channel {role}={found[1] + 1}."
            )
        if found:
            return found[0]
    number = label.strip().removeprefix("#")
    if number.isdecimal() and 1 <= int(number) <= len(labels):
        return int(number) - 1
    raise InputError(
        f"{path} has no channel {label!r} (found: {_listed(labels)}). Give one of these labels "
        f"to --channel {role}=LABEL, or a number from 1 to {len(labels)}."
    )


def no_channel(path: Path | str, role: str, labels: Sequence[str]) -> InputError:
    """Build the error for a file in which no channel plays a role."""
    example = next(iter(_resembling(role, labels)), "LABEL")
    name = ROLE_NAMES.get(role, role)
    other = ""
    if role == "flow" and example == "LABEL":
        other = " For a belt or another sensor, write thorax or your own name in place of flow."
    return InputError(
        f"{path} has no {name} channel (found: {_listed(labels)}). "
        f'Name it with --channel {role}="{example}".{other}'
    )


def _listed(labels: Sequence[str]) -> str:
    shown = (legible(label) for label in labels if label)
    return ", ".join(shown) or "none"


def to_signal(role: str, samples: ArrayLike, rate: float, unit: str, start: float = 0.0) -> Signal:
    """Build a signal in the role's own unit, or with no unit if the file's is not known.

    A channel of the user's own keeps its values and its unit.
    """
    values = np.asarray(samples, dtype=np.float64).view()
    if np.isinf(values).any():
        values = np.where(np.isinf(values), np.nan, values)
    if role == "spo2":
        values, own_unit = _saturation(values), "%"
    else:
        own_unit, factors = _UNITS.get(role, ("", {}))
        factor = factors.get(compact(re.sub("[\u00b5\u03bc]", "u", unit)))
        if factor is None:
            own_unit = "" if role in (*ROLES, PAP_FLOW) else unit.strip()
        elif factor != 1:
            values = values * factor
    values.flags.writeable = False  # Spares the signal a copy.
    return Signal(values, rate, own_unit, start)


def _saturation(values: Floats) -> Floats:
    """Return percentages, with NaN for what no oximeter measures."""
    measured = values[values > 0]
    usual = np.median(measured) if measured.size else 0.0
    # A flag that is 0 or 1 is no fraction.
    if 0.5 < usual <= 1.005 and (measured < 0.999).any():
        values = values * 100
    elif 500 < usual <= 1005:
        values = values / 10
    # A 16-bit scale seldom has a step at exactly 100.
    possible = (values >= _LOWEST_SPO2) & (values <= 100.5)
    return np.where(possible, np.minimum(values, 100.0), np.nan)


_WAVEFORMS = ("flow", *SENSORS, "ecg", "thorax", "abdomen")


def fault_of(role: str, signal: Signal) -> str | None:
    """Say why a signal tells nothing, or return ``None``."""
    known = np.isfinite(signal.samples)
    if not known.any():
        return "has no value from 20 to 100%" if role == "spo2" else "is empty"
    if role in _WAVEFORMS and np.nanmin(signal.samples) == np.nanmax(signal.samples):
        return "is flat"
    return None


def warn_unused(source: object, role: str, label: str, fault: str) -> None:
    """Say that a channel is passed over, and why."""
    warn(f"{source}: the {ROLE_NAMES.get(role, role)} channel {label!r} {fault}. It is not used.")


def usable_signals(channels: Mapping[str, Channel], source: object) -> dict[str, Signal]:
    """Leave out, with a warning, what would mislead a detector, as a flat belt means no effort."""
    signals = {role: to_signal(role, *channel[1:]) for role, channel in channels.items()}
    kept, flow = {}, channels.get("flow")
    # The gaps of a recording are no fault of its oximeter.
    recorded = np.isfinite(signals["flow"].samples).mean() if flow else 1.0
    for role, signal in signals.items():
        label, unit = channels[role].label, channels[role].unit
        fault = fault_of(role, signal)
        if role == PAP_FLOW or (fault and role == "thermal" and flow and label == flow.label):
            continue
        if fault and role != "flow" and (role != "ecg" or fault == "is empty"):
            warn_unused(source, role, label, fault)
            continue
        kept[role] = signal
        if role == "spo2" and (valid := np.isfinite(signal.samples).mean()) < recorded / 2:
            warn(
                f"{source}: the SpO2 channel {label!r} has a value from 20 to 100% for only "
                f"{valid:.0%} of its time. No desaturation is seen in the rest."
            )
        if role in ("pressure", "leak") and unit.strip() and not signal.unit:
            warn(
                f"{source}: the {role} channel {label!r} is in {unit!r}, which cannot be converted "
                f"to {'cmH2O' if role == 'pressure' else 'L/min'}. Its values are used as they are."
            )
    if flow and PAP_FLOW in channels:
        kept, treated = with_pap_flow(kept, signals[PAP_FLOW])
        if times := [f"from {on:.0f} to {off:.0f} s" for on, off in treated.tolist()]:
            warn(
                f"{source}: a PAP device is on {first_few(times, 3)}. Its channel "
                f"{channels[PAP_FLOW].label!r} is the flow in that time. To use one channel for "
                f'the whole night, pass --channel flow="{flow.label}".'
            )
    return kept
