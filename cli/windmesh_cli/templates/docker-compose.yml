# Runs this one member. As root, in this folder:
#   chown -R 10001:10001 .
#   docker compose up -d
# To run it as the folder's present owner instead, add WINDMESH_USER=UID:GID to a file named .env.
services:
  member:
    image: ${WINDMESH_IMAGE:-windmesh}
    command: @command
    user: "${WINDMESH_USER:-10001:10001}"
    # The host's names, its IPv6 and `listen` in member.toml then work as they do without Docker.
    network_mode: host
    volumes:
      - .:/member:ro
      - ./state:/member/state
    read_only: true
    tmpfs: [/tmp]
    cap_drop: [ALL]
    security_opt: ["no-new-privileges:true"]
    restart: unless-stopped
    healthcheck:
      test: [CMD, python, -m, windmesh_cli.health, /member]
      interval: 30s
      timeout: 10s
      start_period: 30s
    logging:
      driver: local
