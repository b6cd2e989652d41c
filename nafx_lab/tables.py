"""Results that show as a table, in a terminal and in a notebook."""

import html


class Table:
    """Gives a class both views of its ``_cells``. Whatever the cells hold stays text."""

    def _cells(self) -> list[list[str]]:
        """The headings, and then the rows."""
        raise NotImplementedError

    def __repr__(self) -> str:
        rows = self._cells()
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)

    def _repr_html_(self) -> str:
        lines = []
        for n, row in enumerate(self._cells()):
            tag = "td" if n else "th"
            cells = "".join(f'<{tag} style="{_style(c)}">{html.escape(c)}</{tag}>' for c in row)
            lines.append(f"<tr>{cells}</tr>")
        return f'<table class="tex2jax_ignore mathjax_ignore">{"".join(lines)}</table>'


def _style(cell: str) -> str:
    wrapping = "white-space: nowrap" if len(cell) < 24 else "min-width: 14em"
    return f"text-align: left; padding: 2px 6px; {wrapping}"
