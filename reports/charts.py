"""Plotly figures as plain data. Plotly reads markup in names, so users' text goes through `label`."""

import html
from collections.abc import Mapping, Sequence
from typing import Any

import polars as pl

from market.calendar import MARKET_TIME, period_start
from market.session import Header

Figure = dict[str, Any]
COLOURS = ["#1f5fa8", "#d9730d", "#2a8c5a", "#b8323f", "#7a56b0", "#11929e", "#8a6d3b", "#cf5c9c", "#5f6b78", "#9aa400"]
MOST_LINES = len(COLOURS)


def label(text: object) -> str:
    return html.escape(str(text), quote=False)


def figure(traces: Sequence[Figure], x: str | Figure, y: str | Figure, height: int = 380, **layout: Any) -> Figure:
    """An axis is its title, or Plotly's description of it."""

    def axis(given: str | Figure) -> Figure:
        own = {"title": {"text": given}} if isinstance(given, str) else given
        return {"automargin": True, "gridcolor": "#e6eaef", "zerolinecolor": "#b8c1cb", "exponentformat": "none", **own}

    style = {
        "font": {"family": "system-ui, sans-serif"},
        "colorway": COLOURS,
        "margin": {"t": 28, "b": 48, "l": 64, "r": 16},
    }
    return {"data": list(traces), "layout": {"height": height, "xaxis": axis(x), "yaxis": axis(y), **style, **layout}}


def clock(header: Header, period: int) -> str:
    return f"{period_start(header.delivery_day, period, header.mtu_minutes).astimezone(MARKET_TIME):%H:%M}"


def day_axis(header: Header) -> Figure:
    """It counts periods, so that October's repeated hour has room, and shows the clock."""
    ticks = list(range(1, header.periods + 2, 120 // header.mtu_minutes))
    marks = {"tickvals": [tick - 0.5 for tick in ticks], "ticktext": [clock(header, tick) for tick in ticks]}
    return {"title": {"text": "Delivery time (Brussels)"}, "range": [0.5, header.periods + 0.5], **marks}


def over_the_day(header: Header, rows: pl.DataFrame, unit: str, heatmap: Mapping[str, Any] | None = None) -> Figure:
    """`rows` has `subject`, `period` and `value`. Few subjects are lines, unless a heatmap is described."""
    periods = pl.DataFrame({"period": range(1, header.periods + 1)})
    series = {
        label(subject): periods.join(own, on="period", how="left", maintain_order="left")["value"].round(2).to_list()
        for (subject,), own in rows.sort("subject").group_by("subject", maintain_order=True)
    }
    common = {"x0": 1, "dx": 1}
    if heatmap is None and len(series) <= MOST_LINES:
        line = {"mode": "lines", "line": {"shape": "hvh"}, "hovertemplate": f"period %{{x:d}}: %{{y:,.2f}} {unit}"}
        return figure(
            [{"name": name, "y": values, **common, **line} for name, values in series.items()],
            day_axis(header),
            unit,
            showlegend=True,
        )
    cells = {"type": "heatmap", "y": list(series), "z": list(series.values()), "colorscale": "Viridis", "ygap": 1}
    cells |= {"colorbar": {"title": {"text": unit}, "thickness": 14}, "hoverongaps": False}
    cells |= {"hovertemplate": f"%{{y}}, period %{{x:d}}: %{{z:,.2f}} {unit}<extra></extra>"}
    names = {"type": "category", "autorange": "reversed", "dtick": 1, "tickfont": {"size": 11}, "showgrid": False}
    return figure([cells | common | dict(heatmap or {})], day_axis(header), names, max(130 + 15 * len(series), 220))
