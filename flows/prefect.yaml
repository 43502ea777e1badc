# burnsev's flows on a work pool of your own, in place of `burnsev service`. In this folder:
#
#   prefect work-pool create burnsev --type process
#   prefect deploy --all
#   BURNSEV_SERVICE_CONFIG=/path/to/service.yaml prefect worker start --pool burnsev
#
# The schedules are the ones below, and not the config's.
name: burnsev

# The flows are part of the installed package, so a worker fetches no code.
pull:
  - prefect.deployments.steps.set_working_directory:
      directory: .

definitions:
  common: &common
    name: burnsev
    work_pool:
      name: burnsev
  # A poll that finds the last one still running has nothing to add.
  skip: &skip
    limit: 1
    collision_strategy: CANCEL_NEW
  queue: &queue
    limit: 1
    collision_strategy: ENQUEUE

deployments:
  - <<: *common
    entrypoint: burnsev.flows.fires.watch
    concurrency_limit: *skip
    schedules:
      - cron: "10 * * * *"

  - <<: *common
    entrypoint: burnsev.flows.fires.map_fire
    triggers:
      - type: event
        name: "burnsev: map each new or changed fire"
        expect: [burnsev.fire.detected, burnsev.fire.updated]
        # If several services share a server, add `burnsev.service: NAME`.
        match:
          prefect.resource.id: burnsev.fire.*
        for_each: [prefect.resource.id]
        parameters:
          fire: "{{ event.payload }}"
          occurred: "{{ event.occurred.isoformat() }}"

  - <<: *common
    entrypoint: burnsev.flows.fires.mature
    concurrency_limit: *skip
    schedules:
      - cron: "40 */6 * * *"

  - <<: *common
    entrypoint: burnsev.flows.fires.backfill
    concurrency_limit: *queue

  - <<: *common
    entrypoint: burnsev.flows.fires.mosev
    concurrency_limit: *queue

  - <<: *common
    entrypoint: burnsev.flows.fires.burned_area
    concurrency_limit: *queue
