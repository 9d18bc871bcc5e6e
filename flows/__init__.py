"""One Prefect flow for each product, the backfill, and their deployments."""
