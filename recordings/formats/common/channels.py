"""Which of a file's airflow channels is the thermal sensor, and which nasal pressure.

Which channel of a file plays which role, and in which unit.

Channels that have a role and cannot play it.
"""

import re
from collections.abc import Collection, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from apneabench.recordings.arrays import Floats
from apneabench.recordings.display import legible
from apneabench.recordings.errors import InputError, unknown_name, warn
from apneabench.recordings.formats.common.labels import compact
from apneabench.recordings.formats.common.options import ReadOptions
from apneabench.recordings.formats.common.read_log import unneeded_roles
from apneabench.recordings.recording import ROLES, SENSORS
from apneabench.recordings.signals import Signal

# Patterns of compacted labels.
NASAL_PRESSURE = (
    r"nasal(pres|press|pressure|flow|airflow|cannula)|(flow)?(cannula|nasal)|cannulaflow"
    r"|ptaf|npress?|pflow|pressureflow|pressionnasale|presionnasal|nasendruck|neusdruk"
    r"|(pres|pressione|pressao|cann?ul[ae]|lunettes?|flux|debit|flujo|flusso|fluxo)nasal(es?)?"
    r"|canul[ae]|nasenkanule|nasenbrille|neuscanule|staudruck|druckflow|flowdruck"
)
THERMAL = (
    r"(nasal|oronasal|flow)?therm(istor|istance|ocouple|al)?(flow)?|tflow|flowth"
    r"|termo(par|coppia)|thermo(element|koppel)"
)
AIRFLOW = r"airflow|newair|(oronasal|nasaloral|oralnasal|nasooral)(flow|airflow)?"
#: Longer names of the two, which are taken for flow only where nothing else is.
NASAL_IN_FULL = r"(air)?flow(nasal)?(pressure|cannula)|(nasal)?(pressure|cannula)(air)?flow"
THERMAL_IN_FULL = (
    r"(oronasal|nasaloral|oralnasal|(air)?flow)?"
    r"(therm(o|istor|istance|ocouple|al)?|termistor(e)?)(sensor|(air)?flow)?"
)


def forms_of(label: str) -> list[str]:
    """Return the compacted label, with and without the ``Resp`` that EDF+ puts first."""
    text = compact(label)
    # One letter alone says too little.
    return [text, re.sub("^resp(iration)?", "", text)] if len(text) > 1 else []


def choose_sensors(
    labels: Sequence[str], chosen: Mapping[str, int], named: Collection[str]
) -> dict[str, int]:
    """Return the channels of the sensors, and of flow if only a sensor was found for it.

    A flow that the user `named` is scored alone, unless a sensor is named too. A sensor that is
    the file's only airflow is just `flow`.
    """
    found = {role: chosen[role] for role in SENSORS if role in named}
    if "flow" in named:
        return found
    taken = {index for role, index in chosen.items() if role != "flow"}

    def look_for(role: str, *patterns: str) -> None:
        for pattern in patterns:
            for index, label in enumerate(labels):
                if index not in taken and any(re.fullmatch(pattern, f) for f in forms_of(label)):
                    taken.add(found.setdefault(role, index))

    look_for("nasal_pressure", NASAL_PRESSURE, NASAL_IN_FULL)
    look_for("thermal", THERMAL, THERMAL_IN_FULL)
    if "nasal_pressure" in found:  # Beside it, "Airflow" is the other sensor.
        look_for("thermal", AIRFLOW)
    flow = chosen.get("flow", found.get("nasal_pressure", found.get("thermal")))
    if flow is None:
        return {}
    return {"flow": flow} | ({} if set(found.values()) == {flow} else found)


# For each role, patterns of compacted labels, the preferred one first.
_BELT = "(res|resp|effort|belt|band|rip|mov|movement|excursion)?"
_SITE = "(finger|ear|earlobe|toe|forehead|left|right|bb|1s|[12]|oximeter|oximetry)"
_LABELS = {
    "flow": (
        r"flow(40ms|rate)?|(patient|respiratory)flow|flowpatient|pneumotach(ograph)?"
        r"|flux|debit|(atem)?fluss|flujo|flusso|fluxo",
        NASAL_PRESSURE,
        rf"{AIRFLOW}|n|flow[12]",
        THERMAL,
        r"(c|x|cpap|pap|mask)flow|flowcpap",
        r"oral(flow|airflow)?",
        NASAL_IN_FULL,
        THERMAL_IN_FULL,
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
        r"(effort|rip|inductance)?(tho|thor|thorax|thoracic|thoracique|chest|ribcage|torax|torace"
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

_LITRES_A_MINUTE = {"lmin": 1, "lpm": 1, "lm": 1, "ls": 60, "lsec": 60, "lps": 60}
_FLOW = {**_LITRES_A_MINUTE, "mls": 0.06, "mlsec": 0.06, "mlmin": 0.001}
_PRESSURE = {"cmh2o": 1, "hpa": 1.01972, "mbar": 1.01972, "pa": 0.0101972, "kpa": 10.1972}
_UNITS: dict[str, tuple[str, dict[str, float]]] = {
    **dict.fromkeys(("flow", *SENSORS, "leak"), ("L/min", _FLOW)),
    "pressure": ("cmH2O", {**_PRESSURE, "mmhg": 1.35951}),
    "ecg": ("mV", {"mv": 1, "uv": 0.001, "v": 1000}),
}

#: Oximeters report a lost signal as 0, or as a value far below any that they can measure.
_LOWEST_SPO2 = 20.0


def _rank(label: str) -> int | None:
    """Return the index of the first pattern that a label fits."""
    forms = forms_of(label)
    fits = (i for i, (_, pattern) in enumerate(_PATTERNS) if any(map(pattern.fullmatch, forms)))
    return next(fits, None)


def role_of(label: str) -> str | None:
    """Return the role that a channel with this label usually plays."""
    rank = _rank(label)
    return None if rank is None else _PATTERNS[rank][0]


def choose_channels(
    labels: Sequence[str], options: ReadOptions, path: Path, *, positions: bool = False
) -> dict[str, int]:
    """Return the index of the channel for each role that the user named or a label shows.

    Each maker has its own codes for position, so it must be named unless `positions` is set.
    """
    chosen = {}
    for role, label in options.channels.items():
        if role.lower() not in ROLES:
            raise unknown_name("channel role", role, ROLES)
        chosen[role.lower()] = _index_of(label, labels, role, path)
    named = set(chosen)
    ranks = [_rank(label) for label in labels]
    for role, index in chosen.items():  # Naming a sensor does not change which channel is flow.
        if role not in SENSORS or role_of(labels[index]) != "flow":
            ranks[index] = None
    for rank, index in sorted((rank, i) for i, rank in enumerate(ranks) if rank is not None):
        role = _PATTERNS[rank][0]
        first = chosen.setdefault(role, index)
        if first != index and ranks[first] == rank and _matters(role, chosen):
            warn(
                f"{path} has the {ROLE_NAMES.get(role, role)} channels {labels[first]!r} and "
                f"{labels[index]!r}; the first is used. Choose with --channel {role}=LABEL."
            )
    if not positions and "position" not in named:
        chosen.pop("position", None)
    left_out = (*SENSORS, *(unneeded_roles() if "flow" in chosen else ()))
    others = {role: index for role, index in chosen.items() if role not in left_out}
    return others | choose_sensors(labels, chosen, named)


def _matters(role: str, chosen: Collection[str]) -> bool:
    """Beside flow, the ECG's leads are too alike for the choice to be worth a word."""
    return role != "position" and (role != "ecg" or "flow" not in chosen)


def warn_of_lookalikes(labels: Sequence[str], roles: Collection[str], source: object) -> None:
    """Point out a channel of unknown label that may play a role which no other does.

    Flow and ECG are left to `no_channel`: a detector that needs one cannot run without it.
    """
    for role in ("spo2", "thorax", "abdomen", *(SENSORS if "flow" in roles else ())):
        likely = [label for label in _resembling(role, labels) if not _DERIVED.search(label)]
        if likely and role not in (*roles, *unneeded_roles()):
            warn(
                f"{source}: the channel {likely[0]!r} is not used. If it is the "
                f'{ROLE_NAMES.get(role, role)} signal, pass --channel {role}="{likely[0]}".'
            )


def _resembling(role: str, labels: Sequence[str]) -> list[str]:
    pattern = re.compile(_RESEMBLES.get(role, role), re.IGNORECASE)
    return [label for label in labels if pattern.search(label) and role_of(label) is None]


def _index_of(label: str, labels: Sequence[str], role: str, path: Path) -> int:
    for normalise in (str.strip, str.casefold, compact):
        for index, candidate in enumerate(labels):
            if normalise(label) and normalise(candidate) == normalise(label):
                return index
    raise InputError(
        f"{path} has no channel {label!r} (found: {_listed(labels)}). "
        f"Give one of those to --channel {role}=LABEL."
    )


def no_channel(path: Path | str, role: str, labels: Sequence[str]) -> InputError:
    """Build the error for a file in which no channel plays a role."""
    example = next(iter(_resembling(role, labels)), "LABEL")
    name = ROLE_NAMES.get(role, role)
    return InputError(
        f"{path} has no {name} channel (found: {_listed(labels)}). "
        f'Name it with --channel {role}="{example}".'
    )


def _listed(labels: Sequence[str]) -> str:
    shown = (legible(label) for label in labels if label)
    return ", ".join(shown) or "none"


def to_signal(role: str, samples: ArrayLike, rate: float, unit: str, start: float = 0.0) -> Signal:
    """Build a signal in the role's own unit, or with no unit if the file's is not known."""
    values = np.array(samples, dtype=np.float64)
    values[np.isinf(values)] = np.nan
    if role == "spo2":
        values, own_unit = _saturation(values), "%"
    else:
        own_unit, factors = _UNITS.get(role, ("", {}))
        factor = factors.get(compact(re.sub("[\u00b5\u03bc]", "u", unit)))
        if factor is None:
            own_unit = ""
        elif factor != 1:
            values *= factor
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


class Channel(NamedTuple):
    """A signal that was read, with its label and unit in the file."""

    signal: Signal
    label: str
    unit: str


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
    kept = {}
    for role, (signal, label, unit) in channels.items():
        fault = fault_of(role, signal)
        if fault and role != "flow" and (role != "ecg" or fault == "is empty"):
            warn_unused(source, role, label, fault)
            continue
        kept[role] = signal
        if role == "spo2" and (valid := np.isfinite(signal.samples).mean()) < 0.5 * _filled(
            channels
        ):
            warn(
                f"{source}: the SpO2 channel {label!r} has a value from 20 to 100% for only "
                f"{valid:.0%} of its time. No desaturation is seen in the rest."
            )
        if role in ("pressure", "leak") and unit.strip() and not signal.unit:
            warn(
                f"{source}: the {role} channel {label!r} is in {unit!r}, which cannot be converted "
                f"to {'cmH2O' if role == 'pressure' else 'L/min'}. Its values are used as they are."
            )
    return kept


def _filled(channels: Mapping[str, Channel]) -> float:
    """Return the share of the time in which there is flow, so that gaps do not count as faults."""
    return float(np.isfinite(channels["flow"].signal.samples).mean()) if "flow" in channels else 1.0
