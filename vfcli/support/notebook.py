"""A result as a notebook shows it."""

from collections.abc import Iterable
from html import escape


def as_html(title: str, rows: Iterable[Iterable[str]], warnings: Iterable[str]) -> str:
    cell = '<td style="text-align: left">{}</td>'.format
    table = "".join(f"<tr>{''.join(cell(escape(text)) for text in row)}</tr>" for row in rows)
    notes = "".join(f"<p>Warning: {escape(text)}</p>" for text in warnings)
    # Jupyter would typeset what stands between two dollar signs.
    return f'<div class="tex2jax_ignore mathjax_ignore"><b>{escape(title)}</b><table>{table}</table>{notes}</div>'
