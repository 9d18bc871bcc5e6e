"""One Prefect flow for each product."""
