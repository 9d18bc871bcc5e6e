# bcdg's deployments on a Prefect work pool, for more than one machine. See docs/operations.md.
#
#   prefect work-pool create bcdg --type process --base-job-template deploy/work-pool.json
#   prefect --no-prompt deploy --all --prefect-file deploy/prefect.yaml
#
# A run makes the newest time that is at least `serve.delay_minutes` old. To start one earlier than
# its schedule here does, lower that setting too. For a grid outside the United States, switch
# `forecast` on, and `lamp` and `mos` off.
name: bcdg

# bcdg is installed on every worker, so there is no code to fetch.
pull:
  - prefect.deployments.steps.set_working_directory:
      directory: .

deployments:
  - name: hourly
    entrypoint: bcdg_cli.deployed.hourly
    work_pool: {name: bcdg, work_queue_name: live}
    schedules:
      - {cron: "20 * * * *", timezone: UTC}

  - name: lamp
    entrypoint: bcdg_cli.deployed.lamp
    work_pool: {name: bcdg, work_queue_name: live}
    schedules:
      - {cron: "42 * * * *", timezone: UTC}

  - name: mos
    entrypoint: bcdg_cli.deployed.mos
    work_pool: {name: bcdg, work_queue_name: live}
    schedules:
      - {cron: "45 * * * *", timezone: UTC}  # 04:45 and 16:45 make a cycle, and the rest complete it

  - name: forecast
    entrypoint: bcdg_cli.deployed.forecast
    work_pool: {name: bcdg, work_queue_name: live}
    schedules:
      - {cron: "30 * * * *", timezone: UTC, active: false}

  - name: daily
    entrypoint: bcdg_cli.deployed.daily
    work_pool: {name: bcdg, work_queue_name: live}
    schedules:
      - {cron: "0 * * * *", timezone: UTC, active: false}

  - name: backfill
    entrypoint: bcdg_cli.deployed.backfill
    work_pool: {name: bcdg, work_queue_name: backfill}
