"""Tables that read well both in a terminal and as Markdown."""

from collections.abc import Iterable, Sequence


def table(header: Sequence[str], rows: Iterable[Sequence[object]], *, labels: int = 1) -> str:
    """Align the first `labels` columns to the left and the others to the right."""
    lines = [[str(cell) for cell in row] for row in (header, *rows)]
    widths = [max(3, *map(len, column)) for column in zip(*lines, strict=True)]
    lines.insert(1, ["-" * w if k < labels else ":".rjust(w, "-") for k, w in enumerate(widths)])
    padded = (
        (c.ljust(widths[k]) if k < labels else c.rjust(widths[k]) for k, c in enumerate(line))
        for line in lines
    )
    return "\n".join(f"| {' | '.join(cells)} |" for cells in padded)
