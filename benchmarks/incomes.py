"""How soon days with minimum income conditions are proved: Iberia's, and Madani and Van Vyve's instances as `mic`.

python -m benchmarks.incomes
"""

from pathlib import Path

import polars as pl

import coupling

DATA = Path(__file__).parents[2] / "shared/data"


def as_minimum_income(folder: Path) -> coupling.Session:
    given = coupling.read(folder)
    names = "zones", "lines", "capacities", "curves", "complex_orders", "complex_steps"
    tables = {name: given[name].drop("row") for name in names}
    tables["complex_orders"] = tables["complex_orders"].with_columns(kind=pl.lit("mic"))
    tables["complex_steps"] = tables["complex_steps"].drop("min_quantity")
    return coupling.session(delivery_day=given.header.delivery_day, mtu_minutes=60, **tables)


def main() -> None:
    sessions = {"Iberia": coupling.read(DATA / "omie/2025-03-18")}
    sessions |= {folder.name: as_minimum_income(folder) for folder in sorted(DATA.glob("research/instance-*"))}
    for name, session in sessions.items():
        summary = coupling.clear(session, time_limit=60).summary
        print(f"{name}: gap {summary.gap:.1e} after {summary.nodes:,} nodes and {summary.timings_s['total']:.1f} s")


if __name__ == "__main__":
    main()
