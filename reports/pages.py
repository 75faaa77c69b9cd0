"""A report is a page of sections, with the tables that it was made from. It loads nothing from the network."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from functools import cache
from importlib.resources import files
from typing import Any

import jinja2
import polars as pl

ROWS_SHOWN = 200
NO_DATA = "no data"


@dataclass(frozen=True)
class Flag:
    warning: str


@dataclass(frozen=True)
class Chart:
    """Plotly figures, of which the reader chooses one by its name."""

    caption: str
    figures: Mapping[str, dict[str, Any]]


@dataclass(frozen=True)
class Grid:
    caption: str
    headings: list[str]
    numeric: list[bool]
    rows: list[list[str]]


@dataclass(frozen=True)
class Headline:
    """`tone` is `good`, `bad` or `unknown`."""

    headline: str
    tone: str


@dataclass(frozen=True)
class Links:
    """Addresses relative to the page, by their text."""

    intro: str
    links: Mapping[str, str]


@dataclass(frozen=True)
class Fold:
    """Parts that are a click away. Their charts are drawn when it is opened."""

    label: str
    folded: "Sequence[Part]"
    aside: str = ""
    is_open: bool = False


@dataclass(frozen=True)
class Month:
    """A calendar. Each of its `weeks` has seven cells: a day's number, its state and its address, or nothing."""

    month: str
    address: str | None
    weeks: Sequence[Sequence[tuple[int, str, str | None] | None]]


Part = str | Flag | Chart | Grid | Headline | Links | Fold | Month


@dataclass(frozen=True)
class Section:
    title: str
    parts: Sequence[Part]


@dataclass(frozen=True)
class Page:
    title: str
    lead: str
    demo: bool
    sections: Sequence[Section]
    tables: Mapping[str, pl.DataFrame] = field(default_factory=dict)

    def html(self, root: str | None = None) -> str:
        """One file that loads nothing; or, given the way to a site's `root`, a page that shares its scripts."""
        has_charts = any(_has_chart(section.parts) for section in self.sections)
        return template("page.html").render(
            page=self, root=root, library=has_charts and (root is not None or plotly_library())
        )


def _has_chart(parts: Sequence[Part]) -> bool:
    return any(isinstance(part, Chart) or (isinstance(part, Fold) and _has_chart(part.folded)) for part in parts)


def grid(frame: pl.DataFrame, caption: str = "", empty: str = "There are none.", missing: str = "") -> Part:
    """Column names become headings. A suffix such as `_mwh` becomes the unit."""
    if frame.is_empty():
        return empty
    if frame.height > ROWS_SHOWN:
        caption = f"{caption} The first {ROWS_SHOWN} of {frame.height:,} rows.".strip()
    amounts = [name for name, kind in frame.schema.items() if kind.is_float() and name.endswith(("_mwh", "_eur"))]
    large = [name for name in amounts if (frame[name].abs() >= 10_000).any()]
    frame = frame.with_columns(pl.col(large).round().cast(pl.Int64))
    rows = [[missing if cell is None else shown(cell) for cell in row] for row in frame.head(ROWS_SHOWN).rows()]
    return Grid(caption, [_heading(name) for name in frame.columns], [kind.is_numeric() for kind in frame.dtypes], rows)


def shown(value: object) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, int):
        return f"{value:,}"
    if isinstance(value, float):
        if abs(value) < 1e-9 or abs(value) >= 10_000:
            return f"{round(value):,}" if math.isfinite(value) else str(value)
        return f"{value:,.2f}" if abs(value) >= 0.1 else f"{value:.2g}"
    return f"{value:%Y-%m-%d %H:%M} UTC" if isinstance(value, datetime) else str(value)


def _heading(name: str) -> str:
    units = {"_eur_mwh": "EUR/MWh", "_mwh": "MWh", "_mw": "MW", "_eur": "EUR", "_s": "s", "_percent": "%"}
    suffix = next((suffix for suffix in units if name.endswith(suffix)), "")
    words = name.removesuffix(suffix).replace("_", " ")
    return words[:1].upper() + words[1:] + (f"\n{units[suffix]}" if suffix else "")


@cache
def template(name: str) -> jinja2.Template:
    loader = jinja2.PackageLoader("reports")
    return jinja2.Environment(loader=loader, autoescape=True, trim_blocks=True, lstrip_blocks=True).get_template(name)


@cache
def plotly_library() -> str:
    return (files("plotly") / "package_data/plotly.min.js").read_text(encoding="utf-8")
