"""The Europe session with invented balancing input: four products in each Core zone that has orders.

python -m benchmarks.balancing [SEED ...]
"""

import json
import random
import shutil
import sys
from collections import defaultdict
from itertools import product
from pathlib import Path

import polars as pl

from benchmarks.auction import baseline_s, europe_session
from benchmarks.measuring import SHARED, WORK, measure

PRODUCTS = [{"product": name, "direction": way} for name, way in product(("aFRR", "mFRR"), ("up", "down"))]
PERIODS, OFFERS, BLOCKS, PLANTS = range(1, 97), 12, 4, 2


def with_balancing(seed: int, shortage: float = 1, weather: str | None = None) -> Path:
    """Demand is 2% of a zone's buy orders. Every border exchanges, and shares mFRR, within a tenth of each margin."""
    energy, folder, chance = (
        europe_session(seed, weather=weather),
        WORK / f"europe-{seed}-balancing-{shortage}-{weather}",
        random.Random(seed),
    )
    shutil.copytree(energy, folder, dirs_exist_ok=True)
    curves, rows = pl.read_csv(energy / "curves.csv", infer_schema_length=None), defaultdict(list)
    core = pl.read_csv(energy / "zones.csv").filter(region="Core")
    bought = (
        curves.filter(side="buy")
        .join(core.select("zone"), on="zone", how="semi")
        .group_by("zone")
        .agg(pl.col("quantity").dot("mtu_minutes") / 15)
    )
    hubs = dict(curves.select("zone", "hub").unique("zone", keep="first").rows()) if "hub" in curves else {}
    needs = {zone: round(0.02 * total / len(PERIODS)) for zone, total in bought.sort("zone").rows()}
    for (zone, need), kind in product(needs.items(), PRODUCTS):
        market, level = {"zone": zone, **kind}, chance.uniform(3, 30) / (1 if kind["product"] == "aFRR" else 2)

        def offer(size: float, level: float = level) -> dict[str, float]:
            return {
                "quantity": round(size * chance.uniform(0.5, 1.5), 1),
                "price": round(level * chance.lognormvariate(0, 0.5), 2),
            }

        for period in PERIODS:
            rows["balancing_demand"].append(
                market | {"period": period, "quantity": need * shortage, "max_shared": need / 5}
            )
            for number in range(OFFERS):
                name = f"{zone} {kind['product']} {kind['direction']} {period} {number}"
                rows["balancing_orders"].append(
                    market | offer(2 * need / OFFERS) | {"period": period, "order_id": name}
                )
        for number in range(BLOCKS):
            terms, first = (
                offer(need / 20) | {"block_id": f"{' '.join(market.values())} {number}"},
                16 * chance.randrange(6),
            )
            rows["balancing_blocks"] += [market | terms | {"period": first + step} for step in range(1, 17)]
    for (zone, need), period, number in product(needs.items(), PERIODS, range(PLANTS)):
        name, size = f"{zone} plant {period} {number}", round(need / 6, 1)
        terms = {"side": "sell", "price": round(chance.uniform(30, 150), 2), "quantity": size, "order_id": name}
        rows["curves"].append({"zone": zone, "period": period, "hub": hubs.get(zone), **terms})
        orders = name, f"{zone} aFRR up {period} {number}", f"{zone} mFRR up {period} {number}"
        rows["order_links"] += [{"link": name, "order_id": order, "limit": size} for order in orders]
    lines = pl.read_csv(energy / "lines.csv").filter(kind="flow_based").select("from_zone", "to_zone").rows()
    for ends, step, kind in product((ends for ends in lines if set(ends) <= set(needs)), (1, -1), PRODUCTS):
        terms = {"max_sharing": 50 * (kind["product"] == "mFRR"), "common": True}
        rows["balancing_borders"].append(dict(zip(("from_zone", "to_zone"), ends[::step], strict=True)) | kind | terms)
    rows["balancing_caps"].append({"region": "Core", "max_share": 0.1})
    tables = {name: pl.DataFrame(own) for name, own in rows.items()}
    tables["curves"] = pl.concat([curves, tables["curves"]], how="diagonal_relaxed")
    for name, table in tables.items():
        table.write_csv(folder / f"{name}.csv")
    return folder


def main() -> None:
    if not SHARED.is_dir():
        print(f"Skipped: the benchmarks' input is in {SHARED}, which is not here.")
        return
    coupling, out = (sys.executable, "-m", "pipelines"), WORK / "result"
    for seed in map(int, sys.argv[1:] or ["1"]):
        sessions = {
            "energy alone": europe_session(seed, weather="usual"),
            "co-optimised": with_balancing(seed, 1, "usual"),
        }
        baseline = baseline_s(seed)
        for name, session in (sessions | {"plain, short of reserves": with_balancing(seed, 2.1)}).items():
            run = measure(*coupling, "clear", session, "--out", out, "--solution-limit", 1)
            measure(*coupling, "verify", session, out)
            summary = json.loads((out / "summary.json").read_text())
            first = summary["time_to_first_solution_s"]
            print(
                f"Europe, seed {seed}, {name}: first solution {first:.0f} s, ratio {first / baseline:.1f}, "
                f"{run.gigabytes:.2f} GB, {summary['upper_bound'] - summary['surplus']:,.0f} EUR below its bound"
            )


if __name__ == "__main__":
    main()
