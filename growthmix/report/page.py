"""The HTML of a report. Everything passed in as text is escaped here."""

import base64
from collections.abc import Iterable, Sequence
from html import escape
from typing import NamedTuple, NewType

from growthmix._tables import Facts, Table

Html = NewType("Html", str)

_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_STYLE = """
:root { --ink: #1c2430; --soft: #566173; --line: #d9dee6; --wash: #f4f6f9; --accent: #0b5a8e; }
* { box-sizing: border-box; }
body { margin: 0 auto; padding: 3rem 1.5rem; max-width: 60rem; color: var(--ink);
  background: #fff; font: 15px/1.55 system-ui, "Segoe UI", Helvetica, Arial, sans-serif;
  counter-reset: section; overflow-wrap: break-word; }
h1, h2 { font-family: Charter, Georgia, "Times New Roman", serif; line-height: 1.2; }
h1 { font-size: 2.1rem; margin: 0; }
h2 { font-size: 1.4rem; margin: 2.8rem 0 1rem; padding-bottom: .35rem;
  border-bottom: 1px solid var(--line); break-after: avoid; }
h2::before { counter-increment: section; content: counter(section); color: var(--accent);
  margin-right: .7rem; }
p, li { max-width: 48rem; }
header p { color: var(--soft); font-size: 1.1rem; margin: .5rem 0 1.5rem; }
nav { display: flex; flex-wrap: wrap; gap: .2rem 1.2rem; margin-top: 1.2rem; font-size: .9rem; }
a { color: var(--accent); text-decoration: none; }
.headline { display: flex; flex-wrap: wrap; justify-content: space-between; gap: .6rem 1.5rem;
  margin: 0; padding: .9rem 1.2rem; background: var(--wash);
  border-top: 3px solid var(--accent); }
.headline dd { margin: 0; font-size: 1.3rem; font-weight: 600; }
dt { color: var(--soft); }
.headline dt { font-size: .8rem; }
.facts div { display: grid; grid-template-columns: minmax(7rem, 14rem) 1fr; gap: 1rem;
  padding: .15rem 0; }
.facts dd { margin: 0; min-width: 0; }
.table { overflow-x: auto; margin: 1.4rem 0; }
.table, figure, pre, aside, tr { break-inside: avoid; }
table { border-collapse: collapse; width: 100%; font-size: .88rem;
  font-variant-numeric: tabular-nums; border-bottom: 1.5px solid var(--ink); }
caption { text-align: left; font-weight: 600; font-size: .95rem; padding-bottom: .4rem; }
th, td { padding: .25rem .55rem; vertical-align: bottom; }
th { font-weight: 400; }
th[colspan] { font-style: italic; color: var(--accent); padding-top: .5rem; }
tr:nth-child(odd) { background: var(--wash); }
tr:first-child { background: none; border-top: 1.5px solid var(--ink);
  border-bottom: 1px solid var(--ink); }
tr:first-child th { font-weight: 600; }
.even table { table-layout: fixed; min-width: 40rem; }
.even tr:first-child th:first-child { width: 31%; }
aside { margin: .8rem 0; padding: .55rem .9rem; border-left: 3px solid var(--soft);
  background: var(--wash); }
aside.warning { border-color: #b45f06; background: #fdf5e8; }
figure { margin: 1.8rem 0; text-align: center; }
img { max-width: 100%; height: auto; }
figcaption { color: var(--soft); font-size: .88rem; }
pre { padding: 1rem 1.2rem; background: var(--wash); white-space: pre-wrap;
  font: .85rem/1.5 ui-monospace, Menlo, Consolas, monospace; }
@page { margin: 18mm 16mm; }
@media print {
  html { font-size: 12.5px; }
  body { padding: 0; max-width: none; font-size: 1rem; print-color-adjust: exact; }
  nav { display: none; }
  .table { overflow: visible; }
  img { max-height: 200mm; object-fit: contain; }
}
"""


class Section(NamedTuple):
    """A heading and what stands under it; one with no blocks is left out."""

    title: str
    blocks: Sequence[Html]


def paragraph(text: str) -> Html:
    """Return running text."""
    return Html(f"<p>{escape(text)}</p>")


def note(text: str, kind: str = "note") -> Html:
    """Return a remark that stands out; `kind` is "note" or "warning"."""
    return Html(f'<aside class="{kind}">{escape(text)}</aside>')


def facts(pairs: Iterable[tuple[str, object]], kind: str = "facts") -> Html:
    """Return labelled values: one a line, or side by side if `kind` is "headline"."""
    items = (f"<div><dt>{escape(a)}</dt><dd>{escape(str(b))}</dd></div>" for a, b in pairs)
    return Html(f'<dl class="{kind}">{"".join(items)}</dl>')


def table(content: Facts | Table, even: bool = False) -> Html:
    """Return a table; `even` columns line up with those of its neighbours."""
    return Html(f'<div class="table{" even" * even}">{content.as_html()}</div>')


def code(text: str) -> Html:
    """Return a listing."""
    return Html(f"<pre><code>{escape(text)}</code></pre>")


def figure(png: bytes, width: int, caption: str) -> Html:
    """Return an embedded image, shown at most `width` CSS pixels wide."""
    source, text = base64.b64encode(png).decode(), escape(caption)
    image = f'<img src="data:image/png;base64,{source}" width="{width}" alt="{text}">'
    return Html(f"<figure>{image}<figcaption>{text}</figcaption></figure>")


def document(title: str, subtitle: str, headline: Html, sections: Iterable[Section]) -> str:
    """Return the whole page."""
    links, body = [], []
    for j, (heading, blocks) in enumerate((s for s in sections if s.blocks), 1):
        links.append(f'<a href="#section-{j}">{escape(heading)}</a>')
        body += [f'<section id="section-{j}"><h2>{escape(heading)}</h2>', *blocks, "</section>"]
    lines = [
        '<!DOCTYPE html>\n<html lang="en">\n<head>\n<meta charset="utf-8">',
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f"<title>{escape(title)}</title>\n<style>{_STYLE}</style>\n</head>\n<body>",
        f"<header><h1>{escape(title)}</h1><p>{escape(subtitle)}</p>{headline}",
        f"<nav>{''.join(links)}</nav></header>\n<main>",
        *body,
        "</main>\n</body>\n</html>\n",
    ]
    return "\n".join(lines)
