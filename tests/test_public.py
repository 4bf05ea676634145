"""What has been public stays so. ``python -m tests.test_public`` adds new names to the list."""

import importlib
import inspect
import pkgutil
import re
from functools import cached_property
from pathlib import Path

import typer

import apneabench
from apneabench.cli import app

LIST = Path(__file__).with_name("public.txt")

#: Classes that users build. The others are results, of which only the attributes are public.
BUILT = re.compile(
    r"apneabench\.((recordings|synthetic)\.\w+|Case|Event|Recording|Rule|Signal"
    r"|.*\.(Counts|Rule|Series|Settings))"
)

#: Members that serve other modules of the package, and are promised to no one.
INTERNAL = {
    "Breathing": "like_flow",
    "Confusion": "cells",
    "DetectorScore": "by_minutes cautions declares diagnosis event_scores is_complete kind measure "
    "measures options shown_rows thresholds steps baseline gates has_own_truth",
    "Counts": "cells",
    "Episode": "confirms is_pause is_reduced label open_for shown_by",
    "EventScore": "detected detected_in_scope is_false_alarm is_miss partner spans truth "
    "truth_in_scope truth_classes of_class",
    "Rule": "scored_as uses_tolerance",
    "Scenario": "case_name",
    "ScoreResult": "grouping json_text notes options rows scorer_sheets selection shown "
    "shown_measures",
    "Settings": "reach shortest least_samples",
    "rr_model.Training": "rules",
    "Windows": "cut trained_on",
}


def public_modules():
    yield apneabench
    tops = ("candidates", "fixtures", "plots", "recordings", "reference", "report", "scoring")
    for top in (*tops, "synthetic"):
        package = importlib.import_module(f"apneabench.{top}")
        yield package
        for found in pkgutil.iter_modules(package.__path__, f"{package.__name__}."):
            if top in ("candidates", "fixtures", "reference"):
                yield importlib.import_module(found.name)


def arguments(value):
    """Positional arguments with their place, since callers rely on it, and then the others."""
    try:
        parameters = list(inspect.signature(value).parameters.values())
    except (TypeError, ValueError):
        return []
    parameters = [p for p in parameters if p.kind is not p.VAR_KEYWORD]
    return [
        p.name if p.kind is p.KEYWORD_ONLY else f"{k}:{p.name}" for k, p in enumerate(parameters)
    ]


def members(value, path):
    kinds = (property, cached_property)
    names = [*getattr(value, "__dataclass_fields__", ()), *getattr(value, "_fields", ())]
    own = [base for base in value.__mro__ if base.__module__.startswith("apneabench")]
    found = {name: member for base in reversed(own) for name, member in vars(base).items()}
    names += (n for n, m in found.items() if isinstance(m, kinds) or inspect.isfunction(m))
    internal = " ".join(v for key, v in INTERNAL.items() if path.endswith(f".{key}")).split()
    return [f".{name}" for name in names if name[0] != "_" and name not in internal]


def surface():
    found = {}
    for module in public_modules():
        for name in getattr(module, "__all__", ()):
            value, path = getattr(module, name), f"{module.__name__}.{name}"
            is_called = inspect.isfunction(value) or BUILT.fullmatch(path)
            found[path] = arguments(value) if is_called else []
            if inspect.isclass(value):
                given = {part.rpartition(":")[2] for part in found[path]}
                found[path] += (part for part in members(value, path) if part[1:] not in given)
    for verb, command in typer.main.get_command(app).commands.items():
        found[verb] = [flag for each in command.params for flag in each.opts if flag[0] == "-"]
    return found


def listed():
    rows = (line.split() for line in LIST.read_text().splitlines())
    return {name: parts for name, *parts in rows}


def beyond(these, those):
    return [
        f"{name} {part}"
        for name, parts in these.items()
        for part in ["", *parts]
        if name not in those or (part and part not in those[name])
    ]


def test_nothing_public_is_gone():
    assert beyond(listed(), surface()) == []


def test_nothing_becomes_public_by_accident():
    assert beyond(surface(), listed()) == []


if __name__ == "__main__":
    old, new = listed(), surface()
    merged = {name: dict.fromkeys(old.get(name, []) + new.get(name, [])) for name in old | new}
    LIST.write_text("".join(f"{' '.join([name, *merged[name]])}\n" for name in sorted(merged)))
