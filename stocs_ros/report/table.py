"""Tables that read well on a terminal and paste into Markdown."""

from collections.abc import Mapping, Sequence


def markdown_table(rows: Sequence[Mapping[str, str]]) -> str:
    """The rows' keys are the headings. A column of numbers is aligned to the right."""
    columns = []
    for heading in dict.fromkeys(key for row in rows for key in row):
        cells = [row.get(heading, "").replace("|", r"\|") for row in rows]
        width = max(3, len(heading), *map(len, cells))
        numeric = all(cell[:1].isdigit() and " " not in cell and "_" not in cell for cell in cells if cell)
        align, rule = (str.rjust, ":".rjust(width, "-")) if numeric else (str.ljust, "-" * width)
        columns.append([align(text, width) for text in (heading, rule, *cells)])
    return "\n".join(f"| {' | '.join(line)} |" for line in zip(*columns, strict=True))
