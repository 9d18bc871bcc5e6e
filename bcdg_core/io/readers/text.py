from bcdg_core.base.text import counted as counted  # moved
