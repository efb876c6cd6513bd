"""Made-up orders, a partition a day, with the slips of people who type."""

import random
from pathlib import Path

import dagster as dg
import pandas as pd

PLACES = [("60614", "Chicago", "IL"), ("02108", "Boston", "MA"), ("73301", "Austin", "TX")]
SLIPS = [str.upper, lambda city: city[:2] + city[3:], lambda city: None]
CANCELLED = Path("cancelled.txt")
"""To correct a day, list some of its order ids here and materialize it again."""


@dg.asset(partitions_def=dg.DailyPartitionsDefinition("2025-01-01", end_date="2025-01-08"), group_name="shop")
def raw_orders(context: dg.AssetExecutionContext) -> pd.DataFrame:
    day = context.partition_key
    rng = random.Random(day)
    orders = pd.DataFrame(
        [(f"{day}-{number}", *rng.choice(PLACES), rng.randint(1, 90)) for number in range(200)],
        columns=["order_id", "zip", "city", "state", "amount"],
    )
    for slip, row in zip(SLIPS, rng.sample(range(200), len(SLIPS)), strict=True):
        orders.loc[row, "city"] = slip(orders.city[row])
    return orders[~orders.order_id.isin(CANCELLED.read_text().split() if CANCELLED.exists() else [])]
