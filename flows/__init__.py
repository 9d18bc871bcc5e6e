"""One Prefect flow for each product."""

import tasks  # noqa: F401  (sets Prefect's defaults before any flow imports Prefect)
