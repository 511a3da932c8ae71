# Runs this one member: `docker compose up -d` in this folder.
# The folder must belong to the user below. For another user, put WINDMESH_USER=UID:GID in a file
# named .env.
services:
  member:
    image: ${WINDMESH_IMAGE:-windmesh}
    command: @command
    user: "${WINDMESH_USER:-@user}"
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
