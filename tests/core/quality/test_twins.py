"""The kernel that finds a sensor's jump or drift, against plain NumPy."""

from collections import Counter

import numpy as np

from bcdg_core.quality.sensors import _shift

AGES = np.arange(96)[::-1].copy()
SOUND = 0, False


def onset(anomaly, threshold):
    """The reading from which on the excess over the threshold adds up to the most."""
    return np.cumsum((anomaly - threshold)[::-1])[::-1].argmax()


def scatter(ages, values):
    return 1.25 * np.abs(values - np.polyval(np.polyfit(ages, values, 1), ages)).mean()


def shift_numpy(ages, departure, value, least_noise):
    before, now = (
        np.quantile(part, 0.5, method="higher") for part in (departure[:24], departure[-6:])
    )
    size, sign = abs(now - before), np.sign(now - before)
    anomaly = sign * (departure - before)
    if abs(now) < abs(before) or anomaly[-1] < size / 2 or size < 3.8 * least_noise:
        return SOUND
    start = onset(anomaly, size / 2)
    step, own_step = (each[start] - each[start - 1] for each in (anomaly, sign * value))
    abrupt = step > 0.65 * size and own_step > 0.4 * size
    start = start if abrupt else onset(anomaly, size / 4)
    if not 12 <= start <= len(ages) - 6:
        return SOUND

    noise = max(scatter(ages[:start], departure[:start]), least_noise)
    wobble = scatter(ages[start:], departure[start:])
    lasting = size >= 3.8 * noise and (anomaly[start:][-24:] > size / 3).mean() > 0.9
    if not abrupt:
        failed = ages[start] >= 30 and lasting and wobble <= min(1.5 * noise, size / 7)
    elif ages[start] >= 16:
        failed = lasting and wobble <= max(1.5 * noise, size / 5)
    else:
        cold_pool = sign < 0 and (step < 0.85 * size or wobble > size / 8)
        failed = size >= 4.5 * noise and wobble <= max(1.5 * noise, size / 8) and not cold_pool
    return (start, abrupt) if failed else SOUND


def test_jumps_and_drifts():
    rng, verdicts = np.random.default_rng(0), Counter()
    for _ in range(600):
        since, hours_to_grow = rng.integers(2, 90), rng.choice([1, 1, 2, 40])
        fault = rng.uniform(-20, 20) * ((since - AGES) / hours_to_grow).clip(0, 1)
        departure = fault + rng.normal(rng.normal(0, 2), rng.uniform(0.3, 2.5), len(AGES))
        value = departure + 40 + 9 * np.cos(AGES * np.pi / 12)
        series = AGES, departure.astype(np.float32), value.astype(np.float32), 1.2
        start, abrupt = _shift(*series)
        assert (start, abrupt) == shift_numpy(*series)
        verdicts["sound" if not start else "jumped" if abrupt else "drifting"] += 1
    assert min(verdicts[name] for name in ("sound", "jumped", "drifting")) >= 10
