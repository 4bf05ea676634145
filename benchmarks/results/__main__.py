"""Rewrite ``docs/results.md``: ``python -m benchmarks.results [TOPIC...]``."""

import os
import re
import sys
from importlib import import_module
from pathlib import Path

from apneabench.recordings.atomic import staged_file

PAGE = Path(__file__).parents[2] / "docs" / "results.md"

#: The modules beside this one, in the order of the page. Each has ``section(data) -> str``.
TOPICS = (
    "lab",
    "flow",
    "peers",
    "ecg",
    "learned",
    "outside",
    "ventilation",
    "clocks",
    "realism",
    "conformance",
    "intervals",
    "cohorts",
    "report",
    "viewer",
    "speed",
)

HEAD = """\
# Measured results

This page gives each measured figure once, with its method. The [glossary](glossary.md) explains
the words.

`tox -e results` measures the figures again on the
[real recordings](architecture.md#real-recordings). `tox -e results -- flow` measures only one
section.

A cell with three figures, such as 0.53/0.56/0.55, gives sensitivity, precision and F1. Unless
another rule is named, a detection matches a true event if their starts are at most 5 s apart.
"""


def main(topics: list[str]) -> None:
    """Measure the topics, or all of them, and keep the other sections as they are."""
    if not (data := os.environ.get("APNEABENCH_DATA")):
        sys.exit("Set APNEABENCH_DATA to the folder of real recordings.")
    for topic in topics or TOPICS:
        if not Path(__file__).with_name(f"{topic}.py").is_file():
            sys.exit(f"There is no topic {topic!r}. Choose from: {', '.join(TOPICS)}.")
        print(f"Measuring {topic}", file=sys.stderr)
        text = import_module(f"benchmarks.results.{topic}").section(Path(data))
        _write(_sections() | {topic: text})


def _sections() -> dict[str, str]:
    page = PAGE.read_text(encoding="utf-8") if PAGE.exists() else ""
    parts = re.split(r"^<!-- (\w+) -->$", page, flags=re.MULTILINE)
    return dict(zip(parts[1::2], parts[2::2], strict=True))


def _write(sections: dict[str, str]) -> None:
    order = [topic for topic in dict.fromkeys([*TOPICS, *sections]) if sections.get(topic)]
    body = "".join(f"\n<!-- {topic} -->\n{sections[topic].strip()}\n" for topic in order)
    with staged_file(PAGE, overwrite=True) as scratch:
        scratch.write_text(HEAD + body, encoding="utf-8")


if __name__ == "__main__":
    main(sys.argv[1:])
