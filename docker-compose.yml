# Ten farms, a control centre (DCC) and a coordinator on one machine. See docs/try-it.md.
#   docker compose up                            synthetic farms
#   WINDMESH_DATA=./my-farms docker compose up   your own set, of 3 to 10 farms
#   docker compose run --rm operator status      or fit, model, quantiles, doctor

x-confined: &confined
  image: ${WINDMESH_IMAGE:-windmesh}
  pull_policy: never  # `setup` builds it, unless `make image` has
  user: "10001:10001"
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  logging: {driver: json-file, options: {max-size: 5m, max-file: "2"}}
  # Docker would otherwise ask the host's resolver for the name of every stopped container.
  dns: [127.0.0.1]
  dns_search: [.]
  dns_opt: ["timeout:1", "attempts:1"]

x-after-setup: &after-setup
  setup: {condition: service_completed_successfully}

x-member: &member
  <<: *confined
  depends_on: *after-setup
  # With fewer than ten farms, the spare containers find an empty volume and leave.
  entrypoint: [sh, -c, 'test -e member.toml || exit 0; exec windmesh "$$@"', sh]
  command: node /member
  labels: [windmesh.member]  # what `windmesh drill` may break
  restart: on-failure
  stop_grace_period: 60s
  healthcheck:
    test: [CMD, python, -m, windmesh_cli.health, /member]
    interval: 30s
    timeout: 10s
    start_period: 60s

services:
  farm-01:
    <<: *member
    volumes: ["farm-01:/member"]
    command: node /member --http 0.0.0.0:8080
    environment: {WINDMESH_HTTP_NAMES: "farm-01,${WINDMESH_HTTP_NAMES:-}"}
    ports: ["127.0.0.1:${WINDMESH_FARM_PORT:-8081}:8080"]
  farm-02: {<<: *member, volumes: ["farm-02:/member"]}
  farm-03: {<<: *member, volumes: ["farm-03:/member"]}
  farm-04: {<<: *member, volumes: ["farm-04:/member"]}
  farm-05: {<<: *member, volumes: ["farm-05:/member"]}
  farm-06: {<<: *member, volumes: ["farm-06:/member"]}
  farm-07: {<<: *member, volumes: ["farm-07:/member"]}
  farm-08: {<<: *member, volumes: ["farm-08:/member"]}
  farm-09: {<<: *member, volumes: ["farm-09:/member"]}
  farm-10: {<<: *member, volumes: ["farm-10:/member"]}

  dcc:
    <<: *member
    volumes: ["dcc:/member"]
    command: node /member --http 0.0.0.0:8080
    environment: {WINDMESH_HTTP_NAMES: "dcc,${WINDMESH_HTTP_NAMES:-}"}
    ports: ["127.0.0.1:${WINDMESH_PORT:-8080}:8080"]

  coordinator:
    <<: *member
    volumes: ["coordinator:/member"]
    command: coordinator /member

  # Puts keys, certificates and readings in empty volumes. It alone sees the authority's key.
  setup:
    <<: *confined
    build: .
    network_mode: none
    entrypoint: [python, -m, windmesh_cli.compose, setup, /volumes, /set]
    volumes:
      - {type: bind, source: "${WINDMESH_DATA:-/dev/null}", target: /set, read_only: true}
      - authority:/volumes/authority
      - operator:/volumes/operator
      - coordinator:/volumes/coordinator
      - dcc:/volumes/dcc
      - farm-01:/volumes/farm-01
      - farm-02:/volumes/farm-02
      - farm-03:/volumes/farm-03
      - farm-04:/volumes/farm-04
      - farm-05:/volumes/farm-05
      - farm-06:/volumes/farm-06
      - farm-07:/volumes/farm-07
      - farm-08:/volumes/farm-08
      - farm-09:/volumes/farm-09
      - farm-10:/volumes/farm-10

  # Waits for the first model, and ends the log with it.
  first-fit:
    <<: *confined
    depends_on: *after-setup
    volumes: ["operator:/member:ro"]
    entrypoint: [python, -m, windmesh_cli.compose, first-fit, /member]
    command: --port ${WINDMESH_PORT:-8080} --farm-port ${WINDMESH_FARM_PORT:-8081}

  operator:
    <<: *confined
    profiles: [tools]  # so that `up` leaves it out
    volumes: ["operator:/member:ro"]
    entrypoint: [python, -m, windmesh_cli.compose, operator, /member]

volumes:
  authority:
  operator:
  coordinator:
  dcc:
  farm-01:
  farm-02:
  farm-03:
  farm-04:
  farm-05:
  farm-06:
  farm-07:
  farm-08:
  farm-09:
  farm-10:
