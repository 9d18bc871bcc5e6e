"""`bcdg point`."""

from pathlib import Path


def point(run: Path, lat: float, lon: float, *, elements: str | None = None) -> None:
    """Print a run's values at the gridpoint nearest to a place, as CSV.

    Parameters
    ----------
    run
        A run's folder, a folder under DC.ndgd, or one GRIB2 file.
    lat
        Degrees north.
    lon
        Degrees east: -104.66 for Denver.
    elements
        Only these elements, separated by commas.
    """
    from bcdg_core.output.fields import choose_name
    from bcdg_core.output.open_run import open_run
    from bcdg_core.output.point import series_at
    from bcdg_core.output.tables import csv_text

    dataset = open_run(run)
    if elements:
        names = [str(name) for name in dataset]
        asked = elements.replace(",", " ").split()
        dataset = dataset[[choose_name(run, names, name) for name in asked] or names]
    print(csv_text(series_at(dataset, lat, lon)), end="")
