"""Scenarios: what decides a synthetic recording, the built-in ones, and their TOML files."""

import os
import re
import tomllib
from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from pathlib import Path
from types import MappingProxyType
from typing import Annotated, Any, Literal, get_args

from apneabench.recordings.display import short_repr
from apneabench.recordings.errors import InputError, unknown_name
from apneabench.recordings.recording import SENSORS
from apneabench.synthetic.episodes import Episode, flags_of, refuse_contradictions, truth_of
from apneabench.synthetic.exercise import Exercise
from apneabench.synthetic.settings import (
    Artefact,
    Breathing,
    Device,
    Events,
    Heart,
    Nuisances,
    Rates,
    Sensors,
    Sleep,
)
from apneabench.synthetic.validation import Checked, Within, build, to_plain

Usual = Literal[
    "flow", "pressure", "leak", "spo2", "thorax", "abdomen", "position", "ecg", "beats", "arousals"
]
Channel = Literal[Usual, "thermal", "nasal_pressure"]
CHANNELS: tuple[Channel, ...] = get_args(Usual)

#: By convention, how episodes are scored, and its rules in brief.
CONVENTIONS = {
    "aasm": (
        truth_of,
        "an apnea a reduction of 0.9; a hypopnea one of 0.3, with a dip of 3 or an arousal; a RERA "
        "less, with a flat or chair shape and an arousal",
    ),
    "machine": (
        flags_of,
        "an apnea a reduction of 0.75; a hypopnea one of 0.5, with a flat or chair shape",
    ),
}


@dataclass(frozen=True, kw_only=True)
class Scenario(Checked):
    """A night to generate. By default it has no event and no nuisance.

    Attributes
    ----------
    name, description
        The name begins the name of each case and file.
    seed
        Decides the person and all that is random. The same seed gives the same case.
    hours
        The length, which is rounded to a whole second.
    channels
        What is recorded: by default all but ``thermal`` and ``nasal_pressure``.
    convention
        Whose rules the truth follows: the AASM's, or a CPAP machine's.
    rates, breathing, sleep, heart, events, device, sensors, nuisances
        The groups of settings.
    episodes, artefacts
        Disturbances of breathing and nuisances, placed one by one. Drawn events give way to them.
    exercise
        If given, the scenario is this exercise test instead of a night.

    Raises
    ------
    InputError
        If a setting is outside its range, or if the truth of the placed episodes is not clear.

    Examples
    --------
    >>> from apneabench.synthetic import Episode, Scenario
    >>> Scenario(hours=0.5, channels=["flow"], episodes=[Episode(300, 20)]).seconds
    1800.0
    """

    name: str = "custom"
    description: str = ""
    seed: Annotated[int, Within(0, 2**63 - 1)] = 0
    hours: Annotated[float, Within(1 / 3600, 1000)] = 8.0
    channels: tuple[Channel, ...] = CHANNELS
    convention: Literal["aasm", "machine"] = "aasm"
    rates: Rates = field(default_factory=Rates)
    breathing: Breathing = field(default_factory=Breathing)
    sleep: Sleep = field(default_factory=Sleep)
    heart: Heart = field(default_factory=Heart)
    events: Events = field(default_factory=Events)
    device: Device = field(default_factory=Device)
    sensors: Sensors = field(default_factory=Sensors)
    nuisances: Nuisances = field(default_factory=Nuisances)
    episodes: tuple[Episode, ...] = ()
    artefacts: tuple[Artefact, ...] = ()
    exercise: Exercise | None = None

    __repr__ = short_repr

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "episodes", tuple(sorted(self.episodes, key=lambda e: e.start)))
        if not re.fullmatch(r"[A-Za-z0-9][A-Za-z0-9_-]{0,59}", self.name):
            raise InputError(
                f"The name {self.name!r} cannot name files. Use up to 60 letters, digits, - and _."
            )
        if not set(self.channels) - {"arousals"}:
            raise InputError("channels must name at least one signal, or beats.")
        if self.exercise is not None:
            self._refuse_night_settings()
        refuse_contradictions(self.episodes)
        self._refuse_other_types()
        self._refuse_unrecorded()

    @property
    def seconds(self) -> float:
        """The length in seconds."""
        return float(round(self.hours * 3600))

    @property
    def case_name(self) -> str:
        """The name of the case that it gives, and of its files."""
        return f"{self.name}-{self.seed:03d}"

    def with_settings(self, changes: Mapping[str, Any]) -> "Scenario":
        """Make a copy with some settings changed.

        If you set ``events.ahi``, every person has exactly that AHI, unless you also set
        ``events.spread``. In an exercise test, ``hours`` stretches all phases by the same factor.

        Parameters
        ----------
        changes
            New values by dotted name, as in ``{"events.ahi": 20}``. A value may be text, as on the
            command line. A mapping for a group changes only the keys that it has.

        Returns
        -------
        Scenario
            The changed copy.

        Raises
        ------
        InputError
            If a name is unknown, or a value is outside its range.

        Examples
        --------
        >>> from apneabench.synthetic import SCENARIOS
        >>> SCENARIOS["mild"].with_settings({"events.ahi": "12"}).events.ahi
        12.0
        """
        values = self.to_dict()
        events = changes.get("events")
        if self.exercise is None and (
            "events.ahi" in changes or (isinstance(events, Mapping) and "ahi" in events)
        ):
            values["events"]["spread"] = "none"
        for name, value in changes.items():
            group, dot, key = name.partition(".")
            if not dot and not isinstance(value, Mapping):
                if name not in _NAMES:
                    raise self._unknown(name)
                values[name] = value
            elif isinstance(values.get(group, {} if group == "exercise" else None), dict):
                values[group] = {**values.get(group, {}), **({key: value} if dot else value)}
            elif group in _NAMES:
                raise InputError(f"{group} is not a group of settings, so {name} cannot be set.")
            else:
                raise self._unknown(name)
        if self.exercise is not None and "hours" in values:
            stretch = Scenario(hours=values.pop("hours")).seconds
            test = build(Scenario, values).exercise or self.exercise
            phases = {name: getattr(test, name) * stretch / test.seconds for name in _PHASES}
            values["exercise"] = {**to_plain(test), **phases}
        return build(Scenario, values)

    def to_dict(self) -> dict[str, Any]:
        """Convert the settings to plain values.

        Returns
        -------
        dict
            The settings that apply, with a dict for each group. ``None`` becomes ``"auto"``.
        """
        values: dict[str, Any] = to_plain(self)
        if self.exercise is None:
            del values["exercise"]
            return values
        return {name: values[name] for name in _OF_EXERCISE}

    def _unknown(self, name: str) -> InputError:
        """Name the group that has this key, if there is one."""
        groups = [g for g, keys in self.to_dict().items() if type(keys) is dict and name in keys]
        if groups:
            meant = " or ".join(f"{group}.{name}" for group in groups)
            return InputError(f"There is no setting {name!r}. Did you mean {meant}?")
        return unknown_name("setting", name.partition(".")[0], _NAMES)

    def _refuse_night_settings(self) -> None:
        night = Scenario()
        for name in _NAMES:
            if name not in _OF_EXERCISE and getattr(self, name) != getattr(night, name):
                known = ", ".join(f"exercise.{field.name}" for field in fields(Exercise))
                raise InputError(f"{name} does not apply to an exercise test, which has: {known}.")

    def _refuse_other_types(self) -> None:
        score, rules = CONVENTIONS[self.convention]
        truth = score(self.episodes)
        for episode in self.episodes:
            if episode.type is not None:
                during = (e.type for e in truth if e.start < episode.end - 1e-6 < e.end)
                if (found := next(during, "none")) != episode.type:
                    raise InputError(
                        f"The episode at {episode.start:g} s is meant to be {episode.type}, but "
                        f"the rules make it {found}. Every event needs 10 s; {rules}."
                    )

    def _refuse_unrecorded(self) -> None:
        gaps = [artefact for artefact in self.artefacts if artefact.kind.startswith("mask_off")]
        for episode in self.episodes:
            where = f"The episode at {episode.start:g} s"
            if episode.shown_by > episode.end:
                where += ", with its dip or arousal,"
            if episode.shown_by > self.seconds + 1e-9:
                raise InputError(
                    f"{where} lasts until {episode.shown_by:g} s, but the recording ends at "
                    f"{self.seconds:g} s. Raise hours."
                )
            if any(gap.start < episode.shown_by and episode.start < gap.end for gap in gaps):
                raise InputError(f"{where} reaches into a mask-off span. Move one of them.")
        for artefact in self.artefacts:
            if artefact.start >= self.seconds:
                raise InputError(
                    f"The {artefact.kind} at {artefact.start:g} s starts after the recording "
                    f"ends, at {self.seconds:g} s. Raise hours."
                )


_NAMES = tuple(field.name for field in fields(Scenario))
_OF_EXERCISE = ("name", "description", "seed", "exercise")
_PHASES = ("rest_minutes", "work_minutes", "recovery_minutes")


_BREATHING = Breathing(sighs=2, restless=3)
_LABORATORY = Nuisances(noise=None, cardiac=0.02, movements=1, ectopic_beats=0.001)


def _study(name: str, description: str, events: Events) -> Scenario:
    """Return a night in a sleep laboratory, with every channel."""
    events = replace(events, near_misses=3, arousals=4)
    return Scenario(
        name=name,
        description=description,
        breathing=_BREATHING,
        events=events,
        nuisances=_LABORATORY,
    )


_CPAP = Scenario(
    name="cpap",
    description="Treated, AHI 1.5: flow and pressure as a ResMed machine records them",
    channels=("flow", "pressure"),
    breathing=Breathing(sighs=3, restless=6),
    events=Events(
        ahi=1.5,
        obstructive=0.3,
        central=0.55,
        mixed=0,
        hypopnea=0.15,
        duration=11.5,
        duration_spread=0.9,
        pattern="treated",
        near_misses=1,
        pauses=8,
    ),
    device=Device(support=None, compensates_leak=True, resolution=0.12),
    nuisances=Nuisances(noise=None, cardiac=None, forced_oscillation=0.4, movements=1),
)
_ONLY_CENTRAL = Events(obstructive=0, central=1, mixed=0, hypopnea=0)

_FIRST = (
    _study("healthy", "AHI 0.5", Events(ahi=0.5, obstructive=0.1, central=0.2, mixed=0)),
    _study("mild", "AHI 10, mostly hypopneas", Events(ahi=10, reras=2, obstructive=0.2)),
    _study("moderate", "AHI 22, every type of event", Events(ahi=22, reras=2)),
    _study(
        "severe",
        "AHI 50, mostly obstructive apneas",
        Events(ahi=50, reras=1, obstructive=0.6, central=0.04, mixed=0.08, hypopnea=0.28),
    ),
    _study(
        "central",
        "AHI 25, mostly central apneas",
        Events(ahi=25, obstructive=0.05, central=0.7, mixed=0.05, hypopnea=0.2),
    ),
    _CPAP,
    _study(
        "periodic",
        "Cheyne-Stokes breathing, AHI 35",
        replace(_ONLY_CENTRAL, ahi=35, duration=22, duration_spread=0.25, pattern="periodic"),
    ),
    replace(
        _study(
            "leak", "AHI 15, with 40 L/min of leak in the flow half of the time", Events(ahi=15)
        ),
        nuisances=replace(_LABORATORY, leak=40, mask_off=0.4),
    ),
    _study("rera", "AHI 3, and 15 RERAs an hour", Events(ahi=3, reras=15)),
    Scenario(
        name="exercise",
        description="Breath-by-breath ventilation in an exercise test, with coughs and dropouts",
        exercise=Exercise(),
    ),
)

#: The built-in scenarios that ``base`` names in a file of version 1.
FIRST_VERSION: Mapping[str, Scenario] = MappingProxyType({each.name: each for each in _FIRST})


def _changed(base: str, name: str, description: str, **changes: Any) -> Scenario:
    return FIRST_VERSION[base].with_settings({"name": name, "description": description, **changes})


_CLASSES = {
    "healthy": "AHI under 5",
    "mild": "AHI 5 to 15, mostly hypopneas",
    "moderate": "AHI 15 to 30, every type of event",
    "severe": "AHI 30 to 70, mostly obstructive apneas",
}
_LATER = (
    *(_changed(name, name, text, events={"spread": "class"}) for name, text in _CLASSES.items()),
    _changed(
        "moderate", "cohort", "Each seed in the next severity class", events={"spread": "all"}
    ),
    _changed(
        "cpap",
        "cpap",
        "Treated, AHI under 5: flow and pressure as a ResMed machine records and flags them",
        convention="machine",
        breathing={"sighs": 2, "restless": 3},
        sleep=Sleep(stages=True, awake=0.1),
        events={
            "spread": "class",
            "obstructive": 0.42,
            "central": 0.46,
            "hypopnea": 0.12,
            "duration": 12.5,
            "near_misses": 0,
            "pauses": 0,
            "lulls": 12,
            "borderline": 0.1,
            "ragged": 1,
            "falls": 0.85,
        },
        device={"zero_drift": 0.015},
    ),
    _changed(
        "moderate",
        "lab",
        "Untreated, as a sleep laboratory records it; each seed in the next severity class",
        channels=[name for name in (*CHANNELS, *SENSORS) if name not in ("pressure", "leak")],
        sleep=Sleep(stages=True),
        # Hypopneas have the share that they have in UCDDB, and most apneas are obstructive.
        events={
            "spread": "all",
            "obstructive": 0.17,
            "central": 0.025,
            "mixed": 0.015,
            "hypopnea": 0.79,
            "near_misses": 6,
            "lulls": 12,
            "borderline": 0.25,
            "ragged": 0.8,
        },
        sensors=Sensors(
            flow="thermal",
            thermal_drift=0.04,
            thermal_residue=0.015,  # About 7 mL for each effort: our own estimate.
            mouth_breathing=0.15,
            turning=0.5,
            oximeter_averaging=3,
        ),
        nuisances={"oximeter_dropouts": 0.3},
    ),
)

#: The built-in scenarios by name. ``apneabench list`` describes each one.
SCENARIOS: Mapping[str, Scenario] = MappingProxyType(
    {**FIRST_VERSION, **{each.name: each for each in _LATER}}
)


#: Version 2 adds settings, all off by default, and changes some of the built-in scenarios.
VERSION = 2

ScenarioLike = Scenario | str | os.PathLike[str]


def load_scenario(scenario: ScenarioLike) -> Scenario:
    """Get a built-in scenario by its name, or read a scenario from a TOML file.

    Parameters
    ----------
    scenario
        A name from `SCENARIOS`, or the path of a file. A `Scenario` is returned as it is.

    Returns
    -------
    Scenario
        The scenario. Files of all earlier versions can be read.

    Raises
    ------
    InputError
        If the name is unknown, or the file cannot be read or has a wrong setting.

    Examples
    --------
    >>> from apneabench.synthetic import load_scenario
    >>> load_scenario("cpap").channels
    ('flow', 'pressure')
    """
    if isinstance(scenario, Scenario):
        return scenario
    if isinstance(scenario, str) and scenario in SCENARIOS:
        return SCENARIOS[scenario]
    path = Path(scenario)
    if not (path.suffix or len(path.parts) > 1 or path.is_file()):
        raise unknown_name("scenario", str(scenario), SCENARIOS)
    try:
        return from_toml(path.read_text(encoding="utf-8-sig"))
    except OSError as error:
        raise InputError(f"Cannot read the scenario {path}: {error.strerror}.") from None
    except (UnicodeDecodeError, tomllib.TOMLDecodeError) as error:
        raise InputError(f"{path} is not a scenario in TOML (UTF-8): {error}.") from None
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def from_toml(text: str) -> Scenario:
    """Read a scenario. With ``base``, the text changes a built-in one."""
    values = tomllib.loads(text)
    if not values:
        raise InputError('The file holds no settings. Start it with a line such as base = "mild".')
    version = values.pop("version", VERSION)
    if type(version) is not int or version < 1:
        raise InputError(f"version must be 1 to {VERSION}, not {version!r}.")
    if version > VERSION:
        raise InputError(
            f"The scenario has version {version}, and this apneabench reads up to {VERSION}. "
            "Upgrade apneabench."
        )
    if (base := values.pop("base", None)) is None:
        return build(Scenario, values)
    if not isinstance(base, str) or base not in SCENARIOS:
        raise unknown_name("base scenario", str(base), SCENARIOS)
    bases = {**SCENARIOS, **FIRST_VERSION} if version == 1 else SCENARIOS
    return bases[base].with_settings(values)


def to_toml(scenario: Scenario) -> str:
    """Write a scenario as TOML.

    Every setting is written, so that the defaults of a later release cannot change the scenario.

    Parameters
    ----------
    scenario
        The scenario to write.

    Returns
    -------
    str
        The text of a file that `load_scenario` reads.

    Examples
    --------
    >>> from apneabench.synthetic import SCENARIOS, to_toml
    >>> print(to_toml(SCENARIOS["cpap"]))
    version = 2
    name = "cpap"
    ...
    """
    import tomli_w

    return tomli_w.dumps({"version": VERSION, **scenario.to_dict()})
