"""A result as a table to take elsewhere: a DataFrame, CSV, Markdown, LaTeX or HTML."""

import re
import unicodedata
from collections.abc import Callable, Iterator
from io import StringIO
from pathlib import Path
from typing import TYPE_CHECKING, Any

from apneabench.layout import printable
from apneabench.recordings.atomic import refuse_existing, staged_file
from apneabench.recordings.display import html_lines, html_table
from apneabench.recordings.errors import InputError
from apneabench.recordings.formats.tables.writing import write_csv
from apneabench.results.data import ResultData
from apneabench.results.details import clinical_sheets
from apneabench.results.measures import MEASURES
from apneabench.results.measures.ahi import AhiMeasure
from apneabench.results.rows import Sheet, sheets
from apneabench.results.summary import answers, heading
from apneabench.results.warnings import warnings_of
from apneabench.scoring.metrics import COUNTS

if TYPE_CHECKING:
    import pandas as pd

_LATEX = {c: f"\\{c}" for c in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    # After the end of a row, these would be read as its options.
    "[": "{[}",
    "]": "{]}",
    "*": "{*}",
    "\N{EN DASH}": r"\textendash{}",
    "\N{EM DASH}": r"\textemdash{}",
    "±": r"$\pm$",
    "\N{MULTIPLICATION SIGN}": r"$\times$",
    "≥": r"$\geq$",
    "≤": r"$\leq$",
    "ß": r"\ss{}",
    "ø": r"\o{}",
    "Ø": r"\O{}",
    "æ": r"\ae{}",
    "ł": r"\l{}",
}
_ACCENTS = dict(zip("\u0300\u0301\u0302\u0303\u0308\u030a\u030c\u0327", "`'^~\"rvc", strict=True))
_GREEK = re.findall(
    r"\w+",
    "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi pi rho sigma tau "
    "upsilon phi chi psi omega Gamma Delta Theta Lambda Xi Pi Sigma Upsilon Phi Psi Omega",
)


def to_frame(result: ResultData) -> "pd.DataFrame":
    """Return what `ScoreResult.to_frame` describes."""
    import pandas as pd

    lines: dict[tuple[str, str], dict[str, Any]] = {}
    types: dict[str, Any] = {}
    further = result.rows(*(kind for kind in MEASURES if not kind.main), with_empty=True)
    for row in [row for row in result.rows(with_empty=True) if row.measure.main] + further:
        is_own_line = row.measure.main or row.measure.by_class
        column = row.name.removeprefix(f"{row.group}." if is_own_line else "").replace(".", "_")
        cells = {column: row.value}
        if row.metric.formula:
            low, high = (row.interval.low, row.interval.high) if row.interval else (None, None)
            cells |= {f"{column}_low": low, f"{column}_high": high}
        types |= dict.fromkeys(cells, float if row.metric.digits else "Int64")
        if is_own_line:
            lines.setdefault((row.detector, row.group), {}).update(cells)
        for (name, _), line in () if is_own_line else lines.items():
            line |= cells if name == row.detector else {}
    lines = dict(sorted(lines.items(), key=lambda item: result.shown.index(result[item[0][0]])))
    cautions = {score.name: " ".join(warnings_of(result, [score])) for score in result.shown}
    columns: dict[str, Any] = {
        "detector": [name for name, _ in lines],
        "class": [group for _, group in lines],
    }
    for column in sorted(types, key=lambda column: column not in COUNTS):
        columns[column] = pd.Series(
            [line.get(column) for line in lines.values()], dtype=types[column]
        )
    columns["complete"] = [result[name].is_complete for name, _ in lines]
    columns["cautions"] = [cautions[name] for name, _ in lines]
    if result.scorers is None:
        return pd.DataFrame(columns)
    parts = pd.DataFrame(columns), pd.DataFrame(result.scorers.lines())
    parts[0].insert(
        1, "truth", "the consensus" if result.scorers.detectors else "the other scorers"
    )
    return pd.concat(parts, ignore_index=True)


def to_html(result: ResultData) -> str:
    """Return the tables for a notebook, between the heading and the cautions."""
    shown = *sheets(result.rows()), *result.scorer_sheets
    tables = [html_table(each.header, each.texts(), each.labels) for each in shown]
    if result.grid:
        tables.insert(0, html_table(*result.selection.grid_cells(), labels=3))
    notes = html_lines([*answers(result), *warnings_of(result)])
    return "".join([html_lines(heading(result).splitlines()), *tables, notes])


def check_table_path(path: Path, *, overwrite: bool) -> None:
    """Raise unless `write_table` could write there. Call it before slow work, to fail early."""
    if path.suffix.lower() not in _WRITERS:
        raise InputError(f"{path} is no name for a table. End it in {', '.join(_WRITERS)}.")
    refuse_existing([path], overwrite=overwrite)


def write_table(result: ResultData, path: Path, *, overwrite: bool) -> None:
    """Write the table whole, in the format that the path's suffix names."""
    check_table_path(path, overwrite=overwrite)
    text = _WRITERS[path.suffix.lower()](result)
    with staged_file(path, overwrite=overwrite) as scratch:
        scratch.write_text(text, encoding="utf-8", errors="backslashreplace", newline="\n")


def _paper_sheets(result: ResultData) -> Iterator[Sheet]:
    """Yield the tables of the measures that judge the detectors, and then the clinical ones."""
    yield from sheets(row for row in result.rows() if not isinstance(row.measure, AhiMeasure))
    yield from clinical_sheets(result)
    yield from result.scorer_sheets


def _notes(result: ResultData) -> Iterator[str]:
    if not result.complete:
        yield "INCOMPLETE RUN: some records were not scored, or a detector failed on them."
    yield f"Scored with apneabench {result.version}. In brackets: 95% intervals."
    yield from heading(result).splitlines()
    yield from warnings_of(result)
    for score in result.shown:
        yield from score.measure(AhiMeasure).caveats() if score.statistics.ahi.truth else ()


def _csv(result: ResultData) -> str:
    frame, text = to_frame(result), StringIO()
    write_csv(text, frame.columns, frame.astype(object).where(frame.notna(), None).to_numpy())
    return text.getvalue()


def _one_line(text: str) -> str:
    return printable(text).replace("\n", "\\n")


def _markdown(result: ResultData) -> str:
    def escaped(text: str) -> str:
        text = re.sub(r"[\\`*_\[\]<>|&~$#]", r"\\\g<0>", _one_line(text))
        return re.sub(r"^(\d+(?=[.)] )|(?=[-+] ))", r"\1\\", text)  # The start of a list.

    def table(sheet: Sheet) -> str:
        rule = ["---" if k < sheet.labels else "---:" for k in range(len(sheet.header))]
        header, *rows = ([*map(escaped, row)] for row in (sheet.header, *sheet.texts()))
        return "\n".join(f"| {' | '.join(row)} |" for row in (header, rule, *rows))

    notes = "\n".join(f"- {escaped(line)}" for line in _notes(result))
    return "\n\n".join([*map(table, _paper_sheets(result)), notes]) + "\n"


def _latex(result: ResultData) -> str:
    """Plain LaTeX, to include in a ``table``; it needs no package."""

    def escaped(text: str) -> str:
        text = "".join(_LATEX.get(c) or _beyond_ascii(c) for c in _one_line(text))
        return re.sub(r"-(?=-)", "-{}", text)

    def table(sheet: Sheet) -> str:
        sides = "l" * sheet.labels + "r" * (len(sheet.header) - sheet.labels)
        header, *rows = (
            " & ".join(map(escaped, r)) + r" \\" for r in (sheet.header, *sheet.texts())
        )
        lines = (r"\hline", header, r"\hline", *rows, r"\hline")
        small = r"{\footnotesize\setlength{\tabcolsep}{3pt}\noindent"
        return "\n".join([small, rf"\begin{{tabular}}{{{sides}}}", *lines, r"\end{tabular}\par}"])

    notes = "\n".join(rf"\noindent {escaped(line)}\par" for line in _notes(result))
    parts = [*map(table, _paper_sheets(result)), f"{{\\footnotesize\\raggedright\n{notes}\n}}"]
    return "\n\n\\medskip\n".join(parts) + "\n"


def _beyond_ascii(character: str) -> str:
    """Spell a character so that pdflatex needs no package and no font for it."""
    if character.isascii():
        return character
    letter, *marks = list(unicodedata.normalize("NFKD", character))
    if letter.isascii() and all(mark.isascii() for mark in marks):  # Such as a subscript 2.
        return "".join(_LATEX.get(c, c) for c in (letter, *marks))
    if letter.isascii() and len(marks) == 1 and marks[0] in _ACCENTS:
        return f"\\{_ACCENTS[marks[0]]}{{{letter}}}"
    if greek := re.fullmatch(r"GREEK (SMALL|CAPITAL) LETTER (\w+)", unicodedata.name(letter, "")):
        name = greek[2].lower().replace("lamda", "lambda")
        name = name if greek[1] == "SMALL" else name.title()
        if name in _GREEK:
            return f"$\\{name}$"
    return f"{{[}}U+{ord(character):04X}{{]}}"


_WRITERS: dict[str, Callable[[ResultData], str]] = {".csv": _csv, ".md": _markdown, ".tex": _latex}
