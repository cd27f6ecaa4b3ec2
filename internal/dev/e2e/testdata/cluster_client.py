"""Writes numbered keys with redis-py's cluster client until stdin closes.

Prints the number of each write that was acknowledged and read back.
"""
import logging
import select
import sys
import time

from redis.cluster import ClusterNode, RedisCluster
from redis.exceptions import RedisClusterException, RedisError


def connect():
    nodes = [ClusterNode(host, int(port)) for host, port in (addr.split(":") for addr in sys.argv[1:])]
    return RedisCluster(startup_nodes=nodes, socket_timeout=10)


logging.getLogger("redis").setLevel(logging.CRITICAL)
client = None
deadline = time.monotonic() + 240
number = 0
while time.monotonic() < deadline and not select.select([sys.stdin], [], [], 0.002)[0]:
    key = f"redis-py:{number}"
    try:
        client = client or connect()
        client.set(key, number)
        if client.get(key) != str(number).encode():
            sys.exit(f"{key} did not read back")
    except RedisError as error:
        print(repr(error), file=sys.stderr)
        continue
    except RedisClusterException as error:
        # Version 4.3 fails on its own settings when it replaces a lost connection, with any server.
        print(repr(error), file=sys.stderr)
        client = None
        continue
    print(number, flush=True)
    number += 1
