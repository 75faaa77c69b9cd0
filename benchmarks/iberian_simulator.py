"""Clear 21 June 2025 with iberian-day-ahead-market-simulator and HiGHS. This runs in that package's environment.

It prints how many of the 48 published prices the package gives to the cent.
"""

import gzip
import sys
import tempfile
from pathlib import Path

import pandas as pd
from iberian_day_ahead_market_simulator.clearing_process import run_iberian_day_ahead_market_simulator


def main(omie: Path) -> None:
    quarters = pd.read_csv(omie / "raw/entsoe_prices_FR_20250621.csv")["Day-ahead Price (EUR/MWh)"]
    france = pd.DataFrame({"int_period": range(1, 25), "float_price_fr": quarters.to_numpy()[:96:4]})
    with tempfile.TemporaryDirectory() as folder:
        bids = [Path(folder, f"{name}_20250621.1") for name in ("DET", "CAB")]
        for path in bids:
            path.write_bytes(gzip.decompress((omie / f"raw/{path.name}.gz").read_bytes()))
        results = run_iberian_day_ahead_market_simulator(
            *map(str, bids),
            str(omie / "raw/capacidad_inter_pbc_20250621.1"),
            france.assign(date_sesion=pd.Timestamp("2025-06-21")),
            spain_as_default_bidding_zone=True,
            solver_factory_type="highs",
        )
    print(results["clearing_prices"].head(3), file=sys.stderr)
    prices = results["clearing_prices"].rename(columns={"int_period": "period", "cat_bidding_zone": "zone"})
    both = pd.read_csv(omie / "2025-06-21/published/prices.csv").merge(prices, on=["zone", "period"])
    print(int(((both["price"] - both["float_cleared_price"]).abs() < 0.005).sum()))


if __name__ == "__main__":
    main(Path(sys.argv[1]))
