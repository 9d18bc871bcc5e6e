# From the project's root: docker build -f deploy/Dockerfile -t bcdg .
FROM python:3.13-slim AS build
WORKDIR /src
COPY pyproject.toml constraints.txt README.md LICENSE NOTICE ./
COPY bcdg_cli bcdg_cli
COPY bcdg_core bcdg_core
COPY flows flows
COPY tasks tasks
RUN python -m venv /opt/bcdg \
    && /opt/bcdg/bin/pip install --no-cache-dir --only-binary=:all: -c constraints.txt ".[dask]"

FROM python:3.13-slim
RUN useradd --uid 10001 --create-home --home-dir /var/lib/bcdg bcdg \
    && install -d -o bcdg -g bcdg /var/lib/bcdg/output /var/lib/bcdg/grids
COPY --from=build /opt/bcdg /opt/bcdg
COPY deploy/prefect.yaml deploy/work-pool.json /opt/bcdg/deploy/

# bcdg sets the Prefect variables itself, but `prefect server` and `prefect worker` start without it.
ENV PATH=/opt/bcdg/bin:$PATH \
    BCDG_HOME=/var/lib/bcdg \
    BCDG_OUT=/var/lib/bcdg/output \
    NUMBA_CACHE_DIR=/var/lib/bcdg/numba \
    MALLOC_ARENA_MAX=1 \
    DO_NOT_TRACK=1 \
    PREFECT_CLOUD_ENABLE_ORCHESTRATION_TELEMETRY=false \
    PREFECT_HOME=/var/lib/bcdg/prefect \
    PREFECT_SERVER_SERVICES_TASK_RUN_RECORDER_BATCH_SIZE=200 \
    PREFECT_SERVER_SERVICES_TASK_RUN_RECORDER_FLUSH_INTERVAL=1 \
    PREFECT_SERVER_SERVICES_EVENT_PERSISTER_BATCH_SIZE=200 \
    PY_KEY_VALUE_DISABLE_BEARTYPE=true \
    PREFECT_LOGGING_EXTRA_LOGGERS=bcdg \
    PREFECT_LOGGING_TO_API_WHEN_MISSING_FLOW=ignore \
    PREFECT_SERVER_ANALYTICS_ENABLED=false \
    PREFECT_SERVER_UI_SHOW_PROMOTIONAL_CONTENT=false \
    PREFECT_SERVER_UI_STATIC_DIRECTORY=/var/lib/bcdg/prefect/ui \
    PREFECT_TELEMETRY_ENABLE_RESOURCE_METRICS=false

USER 10001
WORKDIR /var/lib/bcdg
EXPOSE 4200
# This refuses to start unless PREFECT_SERVER_API_AUTH_STRING is set.
CMD ["bcdg", "serve", "--host", "0.0.0.0"]
