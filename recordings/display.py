"""How values are shown: in messages, at a prompt and in a notebook."""

import html
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import MISSING, Field, fields
from typing import Any

import numpy as np

#: Some programs keep whole documents in annotations.
_LONGEST_LABEL = 60


def counted(number: int, noun: str) -> str:
    """Return ``1 record`` or ``2 records``."""
    return f"{number} {noun}{'' if number == 1 else 's'}"


def first_few(texts: Sequence[str], shown: int) -> str:
    """Return ``a, b``, or ``a, b and 3 more`` if there are more than are `shown`."""
    listed, more = ", ".join(texts[:shown]), len(texts) - shown
    return f"{listed} and {more} more" if more > 0 else listed


def cut_label(label: str) -> str:
    """Return a label that fits in a line."""
    return label if len(label) <= _LONGEST_LABEL else f"{label[: _LONGEST_LABEL - 3]}..."


def legible(text: str) -> str:
    """Return a text as it is, or quoted and escaped if it holds control characters."""
    return text if text.isprintable() else repr(text)


#: In characters: a value inside another is named by its size, or its type, beyond this.
_LONGEST_VALUE = 120


def short_repr(self: Any) -> str:
    """Be the ``__repr__`` of a dataclass: large values by their size, and no defaults."""
    shown = (each for each in fields(self) if each.repr and not _is_default(self, each))
    values = (f"{each.name}={in_short(getattr(self, each.name))}" for each in shown)
    return f"{type(self).__name__}({', '.join(values)})"


def in_short(value: Any) -> str:
    """Return a value's repr if that is short, and otherwise what kind of value it is."""
    if isinstance(value, np.ndarray):
        return f"<{' x '.join(map(str, value.shape))} {value.dtype}>"
    is_sized = isinstance(value, tuple | list | Mapping)
    if not (is_sized and len(value) > _LONGEST_VALUE / 3):
        text = repr(value)
        if len(text) <= _LONGEST_VALUE:
            return text
        if isinstance(value, str):
            return f"{text[: _LONGEST_VALUE - 4]}...{text[-1]}"
    if isinstance(value, Mapping):
        return f"<{len(value)} entries>"
    if is_sized:
        return f"<{len(value)} {type(value[0]).__name__}>"
    return f"{type(value).__name__}(...)"


def _is_default(owner: Any, field: Field[Any]) -> bool:
    default = field.default if field.default_factory is MISSING else field.default_factory()
    value = getattr(owner, field.name)
    if isinstance(value, np.ndarray) or type(value) is not type(default):
        return False
    return bool(value == default)


def html_table(header: Sequence[object], rows: Iterable[Sequence[object]], labels: int = 1) -> str:
    """Return a table whose first `labels` columns are aligned to the left. Cells stay text."""

    def line(tag: str, cells: Sequence[object]) -> str:
        sides = ("left" if k < labels else "right" for k in range(len(cells)))
        parts = (
            f'<{tag} style="text-align:{side}">{_escaped(cell)}</{tag}>'
            for side, cell in zip(sides, cells, strict=True)
        )
        return f"<tr>{''.join(parts)}</tr>"

    body = "".join(line("td", row) for row in rows)
    return _unmarked("table", f"<thead>{line('th', header)}</thead><tbody>{body}</tbody>")


def html_lines(lines: Iterable[str]) -> str:
    """Return the lines as one paragraph of text; nothing if there are none."""
    text = "<br>".join(map(_escaped, lines))
    return text and _unmarked("p", text)


def _escaped(value: object) -> str:
    text = "-" if value is None else f"{value:.3f}" if isinstance(value, float) else str(value)
    return html.escape("".join(c if c.isprintable() else ascii(c)[1:-1] for c in text))


def _unmarked(tag: str, content: str) -> str:
    """Notebooks would otherwise typeset what lies between two dollar signs."""
    return f'<{tag} class="tex2jax_ignore mathjax_ignore">{content}</{tag}>'
