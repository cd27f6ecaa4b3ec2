# Three primaries and three replicas that form a cluster by themselves.
# See docs/guides/compose.md.

x-options: &options
  SLUICE_CLUSTER_ENABLED: "yes"
  SLUICE_CLUSTER_SEEDS: node1:6379 node2:6379 node3:6379 node4:6379 node5:6379 node6:6379
  SLUICE_CLUSTER_SEED_REPLICAS: "1"
  SLUICE_CLUSTER_EXTERNAL_PORT: "6380"
  SLUICE_HTTP_PORT: "8080"
  SLUICE_APPENDONLY: "yes"
  SLUICE_SAVE: ""
  # Without CLUSTER_PASSWORD, whoever reaches a node has full access: this file's containers,
  # the host and, before Docker 28.0, other hosts on the same network segment, even though
  # the ports are published on 127.0.0.1.
  SLUICE_PROTECTED_MODE: "no"
  SLUICE_CLUSTER_SECRET: ${CLUSTER_SECRET:-}
  SLUICE_REQUIREPASS: ${CLUSTER_PASSWORD:-}
  SLUICE_MASTERAUTH: ${CLUSTER_PASSWORD:-}
  REDISCLI_AUTH: ${CLUSTER_PASSWORD:-}

x-node: &node
  build:
    context: .
    args:
      BUILDER: ${BUILDER:-golang:1.26}
  restart: unless-stopped
  # A node finds this limit by itself, and stays within it. 0 is none.
  mem_limit: ${MEMORY_LIMIT:-0}
  # Time for a primary to hand over and finish its AOF.
  stop_grace_period: 30s
  healthcheck:
    test: [CMD, sluice, status, --ready, --addr, "127.0.0.1:6379"]
    interval: 2s
    timeout: 5s
    retries: 3
    start_period: 1m

services:
  node1:
    <<: *node
    environment:
      <<: *options
      SLUICE_CLUSTER_ANNOUNCE_HOSTNAME: node1
      SLUICE_CLUSTER_ANNOUNCE_EXTERNAL: 127.0.0.1:${PORT_PREFIX:-700}1
      SLUICE_CLUSTER_ANNOUNCE_HTTP: 127.0.0.1:${HTTP_PREFIX:-800}1
    ports: ["127.0.0.1:${PORT_PREFIX:-700}1:6380", "127.0.0.1:${HTTP_PREFIX:-800}1:8080"]
    volumes: ["node1:/data"]

  node2:
    <<: *node
    environment:
      <<: *options
      SLUICE_CLUSTER_ANNOUNCE_HOSTNAME: node2
      SLUICE_CLUSTER_ANNOUNCE_EXTERNAL: 127.0.0.1:${PORT_PREFIX:-700}2
      SLUICE_CLUSTER_ANNOUNCE_HTTP: 127.0.0.1:${HTTP_PREFIX:-800}2
    ports: ["127.0.0.1:${PORT_PREFIX:-700}2:6380", "127.0.0.1:${HTTP_PREFIX:-800}2:8080"]
    volumes: ["node2:/data"]

  node3:
    <<: *node
    environment:
      <<: *options
      SLUICE_CLUSTER_ANNOUNCE_HOSTNAME: node3
      SLUICE_CLUSTER_ANNOUNCE_EXTERNAL: 127.0.0.1:${PORT_PREFIX:-700}3
      SLUICE_CLUSTER_ANNOUNCE_HTTP: 127.0.0.1:${HTTP_PREFIX:-800}3
    ports: ["127.0.0.1:${PORT_PREFIX:-700}3:6380", "127.0.0.1:${HTTP_PREFIX:-800}3:8080"]
    volumes: ["node3:/data"]

  node4:
    <<: *node
    environment:
      <<: *options
      SLUICE_CLUSTER_ANNOUNCE_HOSTNAME: node4
      SLUICE_CLUSTER_ANNOUNCE_EXTERNAL: 127.0.0.1:${PORT_PREFIX:-700}4
      SLUICE_CLUSTER_ANNOUNCE_HTTP: 127.0.0.1:${HTTP_PREFIX:-800}4
    ports: ["127.0.0.1:${PORT_PREFIX:-700}4:6380", "127.0.0.1:${HTTP_PREFIX:-800}4:8080"]
    volumes: ["node4:/data"]

  node5:
    <<: *node
    environment:
      <<: *options
      SLUICE_CLUSTER_ANNOUNCE_HOSTNAME: node5
      SLUICE_CLUSTER_ANNOUNCE_EXTERNAL: 127.0.0.1:${PORT_PREFIX:-700}5
      SLUICE_CLUSTER_ANNOUNCE_HTTP: 127.0.0.1:${HTTP_PREFIX:-800}5
    ports: ["127.0.0.1:${PORT_PREFIX:-700}5:6380", "127.0.0.1:${HTTP_PREFIX:-800}5:8080"]
    volumes: ["node5:/data"]

  node6:
    <<: *node
    environment:
      <<: *options
      SLUICE_CLUSTER_ANNOUNCE_HOSTNAME: node6
      SLUICE_CLUSTER_ANNOUNCE_EXTERNAL: 127.0.0.1:${PORT_PREFIX:-700}6
      SLUICE_CLUSTER_ANNOUNCE_HTTP: 127.0.0.1:${HTTP_PREFIX:-800}6
    ports: ["127.0.0.1:${PORT_PREFIX:-700}6:6380", "127.0.0.1:${HTTP_PREFIX:-800}6:8080"]
    volumes: ["node6:/data"]

  # These two join with no slots, ready to become a fourth shard.
  node7:
    <<: *node
    profiles: [spare]
    environment:
      <<: *options
      SLUICE_CLUSTER_ANNOUNCE_HOSTNAME: node7
      SLUICE_CLUSTER_ANNOUNCE_EXTERNAL: 127.0.0.1:${PORT_PREFIX:-700}7
      SLUICE_CLUSTER_ANNOUNCE_HTTP: 127.0.0.1:${HTTP_PREFIX:-800}7
    ports: ["127.0.0.1:${PORT_PREFIX:-700}7:6380", "127.0.0.1:${HTTP_PREFIX:-800}7:8080"]
    volumes: ["node7:/data"]

  node8:
    <<: *node
    profiles: [spare]
    environment:
      <<: *options
      SLUICE_CLUSTER_ANNOUNCE_HOSTNAME: node8
      SLUICE_CLUSTER_ANNOUNCE_EXTERNAL: 127.0.0.1:${PORT_PREFIX:-700}8
      SLUICE_CLUSTER_ANNOUNCE_HTTP: 127.0.0.1:${HTTP_PREFIX:-800}8
    ports: ["127.0.0.1:${PORT_PREFIX:-700}8:6380", "127.0.0.1:${HTTP_PREFIX:-800}8:8080"]
    volumes: ["node8:/data"]

volumes:
  node1:
  node2:
  node3:
  node4:
  node5:
  node6:
  node7:
  node8:
