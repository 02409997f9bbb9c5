"""The table and chart of training speed."""

import pandas as pd

from miirjax.report.content import Bars, Chart, Table


def speed_table(speeds: pd.DataFrame) -> Table:
    caption = (
        "Whole fits with validation, on random numbers; the best of three. Operations and memory (for each device, "
        "data included) are the compiler's counts."
    )
    return Table("speed", "Training speed", speeds, caption, headline=True)


def speed_chart(speeds: pd.DataFrame) -> Chart:
    return Chart("speed", "Training speed", [_panel(*item) for item in speeds.groupby("model", sort=False)])


def _panel(model: str, rows: pd.DataFrame) -> Bars:
    rates = rows.pivot(index="in_flight", columns="devices", values="frames_per_s") / 1e3
    return Bars(
        title=f"Model {model}",
        categories=[str(width) for width in rates.index],
        series={f"Devices: {count}": column for count, column in rates.items()},
        x_label="Models in flight on each device",
        y_label="Thousand frames a second",
    )
