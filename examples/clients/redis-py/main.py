"""An application for `sluice lab --client`, with the settings that let redis-py
find a new primary quickly. With -defaults it has none of them.

A worker for each shard increments a counter, and prints how each request went.
The program fails if a counter goes back, which would be a lost write.
"""
import logging
import os
import queue
import random
import sys
import threading
import time

from redis.cluster import ClusterNode, RedisCluster
from redis.exceptions import RedisClusterException, RedisError

ADVISED = {
    # Without these, a request to a frozen node waits for ever.
    "socket_timeout": 0.5,
    "socket_connect_timeout": 0.5,
}
USE_DEFAULTS = "-defaults" in sys.argv[1:]


def connect():
    addrs = [addr.rsplit(":", 1) for addr in os.environ["SLUICE_ADDRS"].split(",")]
    # The nodes are asked in order, so a silent first one would slow every attempt.
    nodes = [ClusterNode(host, int(port)) for host, port in random.sample(addrs, len(addrs))]
    settings = {} if USE_DEFAULTS else ADVISED
    return RedisCluster(startup_nodes=nodes, password=os.environ.get("REDISCLI_AUTH"), **settings)


def count(tag):
    """Returns only if the counter goes back."""
    client, last = None, 0
    while True:
        time.sleep(0.01)
        try:
            client = client or connect()
            n = client.incr("example:{%s}" % tag)
        except (RedisError, RedisClusterException) as error:
            sys.stdout.write(f"fail:{tag} {error!r}\n")
            if not USE_DEFAULTS:
                # Version 4.3 fails when it replaces a lost connection, with any server.
                client = None
            continue
        if n <= last:
            return f"the counter {tag} went from {last} back to {n}"
        last = n
        sys.stdout.write(f"ok:{tag}\n")


def main():
    if not os.environ.get("SLUICE_ADDRS"):
        sys.exit("set SLUICE_ADDRS to the nodes' addresses, with commas between them")
    logging.getLogger("redis").setLevel(logging.CRITICAL)  # it logs the errors that it raises
    endings = queue.Queue()

    def work(tag):
        try:
            endings.put(count(tag))
        except Exception as error:
            endings.put(repr(error))

    # With three shards, these tags are in the first, the second and the third.
    for tag in "bca":
        threading.Thread(target=work, args=(tag,), daemon=True).start()
    sys.exit(endings.get())


main()
