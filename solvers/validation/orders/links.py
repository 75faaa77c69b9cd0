"""Linked divisible orders keep to their links, and together earn the most that the prices allow."""

import polars as pl

from market.transforms.co_optimisation import linked_steps
from solvers.validation.choices import Choices
from solvers.validation.ledger import Array, Ledger, signs


def check_links(
    ledger: Ledger, orders: pl.DataFrame, accepted: Array, steps: tuple[Choices, pl.DataFrame] | None = None
) -> Array:
    """With `steps`, the complex orders' choices join in, each by its `number`. Returns those that should change."""
    spans, choices = ledger.spans(orders), steps[0] if steps else Choices(ledger)
    gain = signs(orders) * (ledger.mean(ledger.unclipped, *spans) - orders["price"].to_numpy()) * spans[2]
    numbers = choices.add(accepted, 0, orders["quantity"].to_numpy(), gain, spans[2])
    members = ledger.session["order_links"].join(orders.select("linked", number=numbers), on="linked")
    members = pl.concat([members, *([linked_steps(ledger.session, steps[1])] if steps else [])], how="diagonal").sort(
        "link"
    )
    heads = members.unique("link", keep="first", maintain_order=True)
    terms = choices.matrix(
        heads.height, (members["link"].rle_id().to_numpy(), members["number"].to_numpy(), members["weight"].to_numpy())
    )
    choices.limit(
        "link above its limit", terms, -float("inf"), heads["limit"].to_numpy(), ("link " + heads["link"]).item
    )
    moved = choices.improvable()
    ledger.check_rows("linked order does not suit the prices", orders.filter(moved[numbers]), "zone", "period")
    return moved
