"""The processes behind `bcdg serve`: Prefect's server, and the runner of the deployments."""
