# A dozen peers with the sample fleet. See docs/compose.md.
#
#   docker compose up -d
#   curl localhost:7480/v1/query -d '{"where": "gpu.model == A100", "want": 3}'

x-environment: &environment
  # `peer` resolves to every running replica, so joining does not depend on the seed.
  RINGSEEK_JOIN: seed,peer
  RINGSEEK_SECRET_FILE: /etc/ringseek/secret
  # The sample has few sizes of machine. Small leaves give its range index a tree to look at.
  RINGSEEK_LEAF_SIZE: "4"

x-peer: &peer
  build:
    context: .
    dockerfile: docker/Dockerfile
    args:
      BASE_IMAGE: ${RINGSEEK_BASE_IMAGE:-python:3.11-slim}
      PACKAGE_SOURCE: ${RINGSEEK_PACKAGE_SOURCE:-}
  entrypoint: [compose-peer]
  environment: *environment
  volumes:
    - data:/var/lib/ringseek
    - keys:/etc/ringseek
  # With these the engine denies a dead container's name at once, instead of asking outside.
  dns_opt: ["ndots:1"]
  dns_search: ["."]
  # Process 1 ignores a signal that it has no handler for yet, as while Python is starting.
  init: true
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]

services:
  # An ordinary peer, but for its published API. The others keep theirs on their own loopback.
  seed:
    <<: *peer
    environment:
      <<: *environment
      RINGSEEK_API: 0.0.0.0:7480
      RINGSEEK_INSECURE_API: "true"
      SLOT: "1"
    ports:
      - 127.0.0.1:${RINGSEEK_PORT:-7480}:7480
    healthcheck:
      test: [CMD, healthcheck]
      interval: 3s

  peer:
    <<: *peer
    deploy:
      replicas: 11
    # So that the API answers by the time that `up -d` returns.
    depends_on:
      seed:
        condition: service_healthy

volumes:
  data:
  keys:
