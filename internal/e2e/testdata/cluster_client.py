"""Writes numbered keys with redis-py's cluster client until stdin closes.

Prints the number of each write that was acknowledged and read back.
"""
import select
import sys
import time

from redis.cluster import ClusterNode, RedisCluster
from redis.exceptions import RedisClusterException, RedisError

nodes = [ClusterNode(host, int(port)) for host, port in (addr.split(":") for addr in sys.argv[1:])]
client = RedisCluster(startup_nodes=nodes, socket_timeout=10)
deadline = time.monotonic() + 240
number = 0
while time.monotonic() < deadline and not select.select([sys.stdin], [], [], 0.002)[0]:
    key = f"redis-py:{number}"
    try:
        client.set(key, number)
        if client.get(key) != str(number).encode():
            sys.exit(f"{key} did not read back")
    except (RedisError, RedisClusterException) as error:
        print(repr(error), file=sys.stderr)
        continue
    print(number, flush=True)
    number += 1
