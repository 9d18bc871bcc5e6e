"""What people look at: the viewer, a run's report, the index of runs, and a summary in Markdown.

Each is made from the published files alone, so it can be made later, elsewhere, or not at all.
"""

from bcdg_core.results.viewer.index import write_index
from bcdg_core.results.viewer.page import runs_to_report, summary_markdown, write_report

__all__ = ["runs_to_report", "summary_markdown", "write_index", "write_report"]
