"""HTML in which any plain string is text. Only `tag` makes markup."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from html import escape


class Markup(str):
    """HTML that is already safe."""


def tag(name: str, /, *children: str, **attributes: str) -> Markup:
    written = "".join(f' {key.rstrip("_")}="{escape(value)}"' for key, value in attributes.items())
    if name in ("img", "meta", "link"):
        return Markup(f"<{name}{written}>")
    end = "\n" if name in ("section", "p", "tr", "figure", "li", "h1", "h2") else ""
    return Markup(f"<{name}{written}>{join(children)}</{name}>{end}")


def join(parts: Iterable[str]) -> Markup:
    return Markup("".join(part if isinstance(part, Markup) else escape(part) for part in parts))


def table(heads: Sequence[str], rows: Iterable[Sequence[str]], **attributes: str) -> Markup:
    head = tag("thead", tag("tr", *(tag("th", text) for text in heads))) if heads else ""
    body = tag("tbody", *(tag("tr", *(tag("td", cell) for cell in row)) for row in rows))
    return tag("div", tag("table", head, body, **attributes), class_="scrolls")
