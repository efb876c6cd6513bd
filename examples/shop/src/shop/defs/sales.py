"""An asset that reads the cleaned table, and follows it."""

import dagster as dg
import pandas as pd


@dg.asset(
    ins={"orders": dg.AssetIn(["clean", "orders", "cleaned"])},
    automation_condition=dg.AutomationCondition.any_deps_updated().since_last_handled(),
    group_name="shop",
)
def sales_by_city(context: dg.AssetExecutionContext, orders: pd.DataFrame) -> pd.DataFrame:
    sales = orders.groupby("city", as_index=False, dropna=False).amount.sum()
    context.add_output_metadata({"orders": len(orders), "cities": len(sales)})
    return sales


automation = dg.AutomationConditionSensorDefinition(
    "automation",
    target=[sales_by_city],
    default_status=dg.DefaultSensorStatus.RUNNING,
    minimum_interval_seconds=10,
)
