from bcdg_core.runs.inputs import record_departures as record_departures  # moved
from bcdg_core.runs.publishing import prune_history as prune_history  # moved
