# Prefect's server on PostgreSQL, with workers. Put two secrets in deploy/.env:
#
#   PREFECT_AUTH=user:password
#   POSTGRES_PASSWORD=letters-and-digits
#
# Then `docker compose -f deploy/compose.yaml up -d`, and open http://127.0.0.1:4200/v2/.
name: bcdg

x-bcdg: &bcdg
  build: {context: .., dockerfile: deploy/Dockerfile}
  init: true
  restart: unless-stopped
  cap_drop: [ALL]

x-client: &client
  PREFECT_API_URL: http://server:4200/api
  PREFECT_API_AUTH_STRING: ${PREFECT_AUTH:?set it to user:password}
  BCDG_CONFIG: /etc/bcdg/bcdg.toml

x-worker: &worker
  <<: *bcdg
  environment: *client
  volumes:
    - ./bcdg.toml:/etc/bcdg/bcdg.toml:ro
    - output:/var/lib/bcdg/output
    - grids:/var/lib/bcdg/grids
  depends_on:
    register: {condition: service_completed_successfully}

services:
  postgres:
    image: postgres:17
    restart: unless-stopped
    environment:
      POSTGRES_USER: prefect
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?choose one}
    volumes:
      - database:/var/lib/postgresql/data
    healthcheck:
      test: [CMD, pg_isready, --host=127.0.0.1, --username=prefect]
      interval: 5s
      retries: 24

  server:
    <<: *bcdg
    command: prefect server start --host 0.0.0.0
    environment:
      PREFECT_SERVER_API_AUTH_STRING: ${PREFECT_AUTH:?set it to user:password}
      PREFECT_SERVER_DATABASE_CONNECTION_URL: postgresql+asyncpg://prefect:${POSTGRES_PASSWORD:?choose one}@postgres/prefect
      PREFECT_SERVER_UI_API_URL: /api
      # Forget runs after 14 days. By default Prefect keeps them for ever.
      PREFECT_SERVER_SERVICES_DB_VACUUM_ENABLED: events,flow_runs
      PREFECT_SERVER_SERVICES_DB_VACUUM_RETENTION_PERIOD: "1209600"
    ports:
      - 127.0.0.1:4200:4200
    depends_on:
      postgres: {condition: service_healthy}
    healthcheck:
      test: [CMD, python, -c, "import httpx; httpx.get('http://127.0.0.1:4200/api/health').raise_for_status()"]
      interval: 10s
      retries: 18

  register:
    <<: *bcdg
    restart: "no"
    environment: *client
    command:
      - sh
      - -ec
      - |
        prefect work-pool create bcdg --type process --overwrite --base-job-template /opt/bcdg/deploy/work-pool.json
        prefect --no-prompt deploy --all --prefect-file /opt/bcdg/deploy/prefect.yaml
    depends_on:
      server: {condition: service_healthy}

  # Live runs and backfills have workers of their own, so neither waits for the other.
  live:
    <<: *worker
    command: prefect worker start --pool bcdg --work-queue live --limit 3
    deploy: {replicas: 2}

  backfill:
    <<: *worker
    command: prefect worker start --pool bcdg --work-queue backfill --limit 1
    cpu_shares: 128

volumes:
  database:
  grids:
  output:
