"""What follows from the trades, period by period: positions, exchanges, shipping and public prices."""

import numpy as np
import polars as pl

from solvers.compiled.native import Array
from solvers.continuous.kernel.layout import ABSENT, BUY, SELL, UNIT
from solvers.continuous.records import Records
from solvers.continuous.units import MINUTE, over_spans
from solvers.frames import by_period, finished, rounded
from solvers.scheduling.tables import scheduled

CONTRACT = ("period", "periods", "block")


def post_coupling(records: Records) -> dict[str, pl.DataFrame]:
    exchange = records.exchange
    network, hubs = exchange.network, exchange.queue.hubs
    volumes, lines = _hub_volumes(records), network.lines
    of_zone = (hubs["zone"].to_numpy() == network.zones["zone"].to_numpy()[:, None]).astype(float)
    sold, bought = of_zone @ volumes["sold"], of_zone @ volumes["bought"]
    positions = by_period(
        "zone", list(network.zone_numbers), network.periods, net_position=sold - bought, sold=sold, bought=bought
    )
    positions = positions.with_columns(curtailed_demand=0.0, curtailed_supply=0.0)

    explicit = records.moves["kind"] == "explicit"
    implicit = records.moves.filter(~explicit) if explicit.any() else records.moves
    flow, *exports = (_by_line(records, implicit, column) for column in ("flow", "from_export", "to_export"))
    use = _capacity_use(
        records, flow, _by_line(records, records.moves.filter(explicit), "flow"), exports[0] + exports[1]
    )
    whole = pl.sum_horizontal("earlier", "auctions", "implicit", "explicit")
    received = by_period("line", lines["line"].to_list(), network.periods, flow_received=exports[0] - exports[1] - flow)
    flows = (
        use.join(lines.select("line", zone="from_zone"), on="line")
        .join(received, on=["line", "period"])
        .with_columns(
            flow="implicit",
            remaining_forward=(pl.col("forward") - whole).clip(0),
            remaining_backward=(pl.col("backward") + whole).clip(0),
            congestion_income=0.0,
        )
    )
    links = {
        line: (start, end, np.array([exports[0][number], exports[1][number]]))
        for number, (line, start, end) in enumerate(lines.select("line", "from_zone", "to_zone").rows())
    }
    shipping = _shipping(records)
    value = shipping.group_by("period").agg(price=pl.sum("paid_by_buyers") / pl.sum("received")).fill_nan(0)
    prices = positions.select("zone", "period").join(
        value.with_columns(pl.col("price").round(2)), on="period", how="left"
    )
    return scheduled(exchange.session, hubs, volumes, links, prices.fill_null(0)) | finished(
        net_positions=rounded(positions, "net_position", network.zones, "volume_tick"),
        flows=rounded(flows, "flow", network.zones, "volume_tick"),
        capacity_use=use,
        binding_limits=exchange.limits.binding(exchange.lot / UNIT * 0.999),
        released_limits=exchange.limits.released(
            network.grid.moves[: exchange.counters["moves"]], exchange.lot / UNIT * 0.999
        ),
        contract_prices=_contract_prices(records),
        shipping=shipping,
    )


def _hub_volumes(records: Records) -> dict[str, Array]:
    exchange, trades, orders = records.exchange, records.standing, records.orders
    shape, contracts = (exchange.queue.hubs.height, exchange.network.periods), exchange.market.contracts
    first, width = trades["period"].to_numpy() - 1, trades["periods"].to_numpy()
    volumes = {
        name: over_spans(shape, trades[hub].to_numpy(), first, width, np.round(trades[amount].to_numpy() * UNIT))
        for name, hub, amount in (("sold", "sell_hub", "quantity_sold"), ("bought", "buy_hub", "quantity"))
    }
    first, width = (contracts[name][orders["contract"]] for name in ("first", "width"))
    left = over_spans(
        (2 * shape[0], shape[1]), 2 * exchange.queue.hub + orders["side"], first, width, orders["remaining"]
    )
    return {
        name: amount / UNIT for name, amount in (volumes | {"unsold": left[SELL::2], "unbought": left[BUY::2]}).items()
    }


def _by_line(records: Records, moves: pl.DataFrame, column: str) -> Array:
    network = records.exchange.network
    cell = moves["number"].to_numpy().astype(np.int64) * network.periods + moves["period"].to_numpy() - 1
    sums = np.bincount(cell, moves[column].to_numpy(), network.lines.height * network.periods)
    return sums.reshape(-1, network.periods).round(8)


def _capacity_use(records: Records, implicit: Array, explicit: Array, losses: Array) -> pl.DataFrame:
    network = records.exchange.network
    rated, count = ~network.lines["meshed"].to_numpy(), network.lines.height
    limits = {"forward": network.forward, "backward": network.backward}
    limits |= {"most_forward": network.most[0], "most_backward": network.most[1]}
    return by_period(
        "line",
        list(network.line_numbers),
        network.periods,
        **{way: np.where(rated & (limit != ABSENT), limit / UNIT, np.nan).T for way, limit in limits.items()},
        earlier=network.earlier.T[:count] / UNIT,
        auctions=records.operations.from_auctions.T[:count] / UNIT,
        implicit=implicit,
        explicit=explicit,
        losses=losses,
    )


def _exact_sum(value: pl.Expr) -> pl.Expr:
    """Whole millionths add up to the same sum in any order."""
    return (value * UNIT).round().cast(pl.Int128).sum().cast(pl.Float64) / UNIT


def _shipping(records: Records) -> pl.DataFrame:
    exchange, price, toll = records.exchange, pl.col("price"), pl.col("toll")
    buys = pl.col("aggressor") == "buy"
    amounts = {
        "sent": pl.col("quantity_sold"),
        "received": pl.col("quantity"),
        "paid_to_sellers": pl.col("quantity_sold") * pl.when(buys).then(price).otherwise(price - toll),
        "paid_by_buyers": pl.col("quantity") * pl.when(buys).then(price + toll).otherwise(price),
    }
    hubs, periods = exchange.queue.hubs, exchange.network.periods
    trades = records.standing.filter(pl.col("sell_hub") != pl.col("buy_hub"))
    trades = trades.select(
        "period", "periods", pair=pl.col("sell_hub").cast(pl.Int64) * hubs.height + pl.col("buy_hub"), **amounts
    )
    pairs, pair = np.unique(trades["pair"].to_numpy(), return_inverse=True)
    span = pair, trades["period"].to_numpy() - 1, trades["periods"].to_numpy()
    sums = {
        name: over_spans((len(pairs), periods), *span, np.round(trades[name].to_numpy() * UNIT)) for name in amounts
    }
    which, period = np.nonzero(sums["sent"])
    ends = hubs.select("zone", "hub", "clearing_house")
    return pl.DataFrame(
        {"period": period + 1, "shipper": hubs["shipper"].gather(pairs[which] // hubs.height)}
    ).with_columns(
        *ends[pairs[which] // hubs.height].select(pl.all().name.prefix("from_")),
        *ends[pairs[which] % hubs.height].select(pl.all().name.prefix("to_")),
        **{name: values[which, period] / UNIT * exchange.session.header.hours for name, values in sums.items()},
    )


def _contract_prices(records: Records) -> pl.DataFrame:
    exchange, header = records.exchange, records.exchange.session.header
    network, contracts, shelves = exchange.network, exchange.market.contracts, exchange.market.books.shelves[:, BUY]
    leads = network.zones.select("zone").with_columns(lead=exchange.market.zones["lead"])
    trades = records.standing.lazy().with_columns(
        start=int(network.starts[0]) + (pl.col("period").cast(pl.Int64) - 1) * header.mtu_minutes * MINUTE
    )
    local, common = pl.col("buy_zone") == pl.col("sell_zone"), (*CONTRACT, "price", "quantity", "time", "start")
    sides = [
        trades.select(*common, zone="buy_zone", bought="quantity", sold=pl.col("quantity_sold") * local),
        trades.filter(~local).select(*common, zone="sell_zone", bought=0.0, sold="quantity_sold"),
    ]
    late = pl.col("time").cast(pl.Int64) >= pl.col("start") - pl.col("lead") - 60 * MINUTE
    quantity = pl.col("quantity")
    prices = (
        pl.concat(sides)
        .join(leads.lazy(), on="zone")
        .group_by("zone", *CONTRACT)
        .agg(
            trades=pl.len(),
            **{side: _exact_sum(pl.col(side)) for side in ("bought", "sold")},
            mean_price=_exact_sum(pl.col("price") * quantity) / _exact_sum(quantity),
            last_hour_volume=_exact_sum(quantity * late),
            last_hour_price=_exact_sum(pl.col("price") * quantity * late) / _exact_sum(quantity * late),
        )
        .with_columns(
            pl.col("bought", "sold", "last_hour_volume") * pl.col("periods") * header.hours,
            pl.col("last_hour_price").fill_nan(None),
        )
        .collect()
    )
    contract, zone = np.nonzero(shelves["samples"])
    spreads = pl.DataFrame(
        {
            "zone": network.zones["zone"].gather(zone),
            "period": contracts["first"][contract] + 1,
            "periods": contracts["width"][contract],
            "block": contracts["size"][contract] > 0,
            "spreads": shelves["spreads"][contract, zone],
            "samples": shelves["samples"][contract, zone],
        }
    )
    spreads = spreads.group_by("zone", *CONTRACT).agg(spread=pl.sum("spreads") / pl.sum("samples") / UNIT)
    both = prices.join(spreads, on=["zone", *CONTRACT], how="full", coalesce=True)
    return both.with_columns(pl.col("trades", "bought", "sold", "last_hour_volume").fill_null(0))
