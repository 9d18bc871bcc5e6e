"""The services that bcdg downloads from, and the HTTP client. Nothing here knows Prefect."""
