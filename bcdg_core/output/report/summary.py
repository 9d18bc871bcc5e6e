"""A run in a few lines of Markdown, with a small map."""

import base64
import io
from pathlib import Path

from PIL import Image

from bcdg_core.output.record import RunRecord
from bcdg_core.output.report.page import map_path
from bcdg_core.output.report.rendering import render

# Prefect keeps the picture in its database, once for every run.
_PICTURE_PIXELS, _PICTURE_COLOURS = 720, 64


def summary_markdown(run_dir: Path) -> str:
    """The map is the first that `write_report` drew. A run with no report has none."""
    record = RunRecord.read(run_dir)
    maps = (map_path(run_dir, name) for name in record.published)
    picture = next((_small_picture(path) for path in maps if path.is_file()), None)
    return render("summary.md", record=record, picture=picture, folder=str(run_dir))


def _small_picture(path: Path) -> str:
    png = io.BytesIO()
    with Image.open(path) as image:
        image.thumbnail((_PICTURE_PIXELS, _PICTURE_PIXELS), Image.Resampling.LANCZOS)
        image.quantize(_PICTURE_COLOURS, Image.Quantize.FASTOCTREE).save(png, "PNG")
    return f"data:image/png;base64,{base64.b64encode(png.getvalue()).decode()}"
