"""The network of an auction, with its prices and its congested borders. The input has no map, so it is a graph."""

import numpy as np
import polars as pl
from scipy.sparse.csgraph import shortest_path

from market.session import Session
from market.tables.results import Result
from reports.charts import Figure, figure, label

FULL_MW, SAME_PRICE = 0.01, 0.005


def network_figure(session: Session, result: Result) -> Figure | None:
    """A border is congested while its prices differ and none of its lines has room."""
    if (borders := _borders(session, result)).is_empty():
        return None
    zones = result["prices"].group_by("zone").agg(pl.mean("price")).sort("zone")
    number = {zone: n for n, zone in enumerate(zones["zone"])}
    places = _layout(
        len(number), [(number[one], number[other]) for one, other in borders["one", "other"].rows()]
    ).round(3)
    traces, middles = [], []
    for one, other, share in borders.rows():
        (x, y), colour = places[[number[one], number[other]]].T, "#b8323f" if share else "#b8c1cb"
        traces.append(
            {
                "mode": "lines",
                "x": x.tolist(),
                "y": y.tolist(),
                "hoverinfo": "skip",
                "line": {"color": colour, "width": 1.5 + 6 * share},
            }
        )
        middles.append((x.mean(), y.mean(), label(f"{one} and {other}: congested in {share:.0%} of the periods")))
    x, y, told = zip(*middles, strict=True)
    traces.append({"mode": "markers", "x": x, "y": y, "hovertext": told, "hoverinfo": "text", "marker": {"opacity": 0}})
    small = len(number) > 20
    marker = {"size": 16 if small else 30, "color": zones["price"].round(2).to_list(), "colorscale": "Viridis"}
    traces.append(
        {"mode": "markers+text", "x": places[:, 0].tolist(), "y": places[:, 1].tolist(), "hoverinfo": "text"}
        | {"text": [f"{label(zone)}<br>{price:,.2f}" for zone, price in zones.rows()], "textposition": "top center"}
        | {"marker": marker | {"colorbar": {"title": {"text": "EUR/MWh"}, "thickness": 14}}, "cliponaxis": False}
        | {"textfont": {"size": 10 if small else 13}}
    )
    return figure(
        traces,
        {"visible": False},
        {"visible": False},
        760 if small else 400,
        showlegend=False,
        margin={"t": 60, "b": 30, "l": 50},
    )


def _borders(session: Session, result: Result) -> pl.DataFrame:
    ends, prices = pl.col("from_zone", "to_zone"), result["prices"]
    lines = session["lines"].select("line", one=pl.min_horizontal(ends), other=pl.max_horizontal(ends))
    no_room = (pl.min_horizontal("remaining_forward", "remaining_backward") < FULL_MW).fill_null(True)
    periods = result["flows"].join(lines, on="line").group_by("one", "other", "period").agg(full=no_room.all())
    for end in ("one", "other"):
        periods = periods.join(prices.select("period", **{end: "zone", f"{end}_price": "price"}), on=[end, "period"])
    apart = (pl.col("one_price") - pl.col("other_price")).abs() > SAME_PRICE
    return periods.group_by("one", "other").agg((pl.col("full") & apart).mean()).sort("one", "other")


def _layout(count: int, edges: list[tuple[int, int]]) -> np.ndarray:
    """Places whose distances come near the numbers of borders between them, by stress majorisation."""
    joined = np.zeros((count, count))
    joined[tuple(np.array(edges).T)] = 1
    hops = shortest_path(joined, directed=False, unweighted=True)
    hops[np.isinf(hops)] = hops[np.isfinite(hops)].max() + 1
    centring = np.eye(count) - 1 / count
    values, vectors = np.linalg.eigh(-centring @ hops**2 @ centring / 2)
    turns = np.arange(count) * 2.4  # parts the zones that the first estimate puts in one place
    places = vectors[:, :-3:-1] * np.sqrt(np.abs(values[:-3:-1])) + 0.05 * np.column_stack(
        [np.cos(turns), np.sin(turns)]
    )
    weight = np.divide(1, hops**2, out=np.zeros_like(hops), where=hops > 0)
    for _ in range(60):
        apart = places[:, None] - places
        wanted = places + apart * (hops / np.maximum(np.linalg.norm(apart, axis=2), 1e-9))[..., None]
        places = (places + (weight[..., None] * wanted).sum(axis=1) / weight.sum(axis=1)[:, None]) / 2
    return places
