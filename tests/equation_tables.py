"""Made-up tables whose observations follow from their predictors by a known rule."""

import numpy as np
import pandas as pd


def wind_table(stations=("A",), days=730, projections=None, start="2022-01-01", seed=0):
    """A 00Z cycle a day or, without `projections`, a row a day with no cycle.

    The observed wind blows from the model's direction, at 2 + 0.7 of its speed, give or take 1 kt.
    """
    random = np.random.default_rng(seed)
    cycles = pd.date_range(start, periods=days, tz="UTC")
    keys = [stations, cycles, projections or [0]]
    table = pd.MultiIndex.from_product(keys, names=["station", "cycle", "lead"]).to_frame(False)
    table["time"] = table["cycle"] + pd.to_timedelta(table.pop("lead"), "h")
    speed, direction = random.uniform(4, 30, len(table)), random.uniform(0, 360, len(table))
    table = table.assign(
        wind_speed_kt=2 + 0.7 * speed + random.normal(size=len(table)),
        wind_dir_deg=direction,
        model_u_kt=-speed * np.sin(np.radians(direction)),
        model_v_kt=-speed * np.cos(np.radians(direction)),
        model_speed_kt=speed,
        model_noise=random.normal(size=len(table)),
    )
    return table if projections else table.drop(columns="cycle")
