#!/bin/bash
# Writes the three archives beside this script with the given build of Sluice.
# It needs redis-cli, and the ports 7611, 7612, 17611 and 17612.
set -euo pipefail
sluice=$(realpath "$1")
here=$(dirname "$(realpath "$0")")
work=$(mktemp -d)
trap 'kill $(jobs -p) 2>/dev/null || true; rm -rf "$work"' EXIT
cd "$work"

a() { redis-cli -e -p 7611 "$@"; }
b() { redis-cli -e -p 7612 "$@"; }

# await TEXT COMMAND... repeats a command until its output has the text.
await() {
	for _ in $(seq 300); do
		[[ $("${@:2}" 2>&1) == *"$1"* ]] && return
		sleep 0.1
	done
	echo "no $1 from ${*:2}" >&2
	exit 1
}

# start PORT DIR OPTION...
start() {
	mkdir -p "$2"
	"$sluice" server --bind 127.0.0.1 --port "$1" --dir "$2" --save "" --enable-debug-command yes "${@:3}" >>log 2>&1 &
	await "process_id:$!" redis-cli -p "$1" INFO server
	await PONG redis-cli -p "$1" PING
}

add_function() { a FUNCTION LOAD $'#!lua name=library\nredis.register_function("answer", function() return 42 end)'; }

# pack DIR PATH... prints the digest that the test expects, and stops the node.
pack() {
	echo "$1: $(a DEBUG DIGEST)" >&2
	a SHUTDOWN NOSAVE
	wait
	tar -C "$1" --sort=name --owner=0 --group=0 --numeric-owner --mtime=@0 -c "${@:2}" | gzip -9n >"$here/$1.tar.gz"
}

exec >/dev/null

start 7611 dump
a <"$here/commands.txt"
add_function
a -n 5 SET other database
a SAVE
pack dump dump.rdb

# Every type is in the base, in database 5, and again in the increment.
start 7611 aof --appendonly yes
a -n 5 <"$here/commands.txt"
a -n 5 SET other database
a BGREWRITEAOF
await aof_rewrite_in_progress:0 a INFO persistence
a <"$here/commands.txt"
add_function
pack aof appendonlydir

# The data arrives in pieces with slot 15495. Slot 3300 leaves, and its new owner
# is forgotten, so that a node started from the archive has nobody to call.
options=(--cluster-enabled yes --appendonly yes --big-key-bytes 4096 --big-key-elements 100 --cluster-require-full-coverage no)
start 7611 cluster "${options[@]}"
start 7612 peer "${options[@]}"
a CLUSTER ADDSLOTSRANGE 0 9999
b CLUSTER MEET 127.0.0.1 7611
await OK b CLUSTER ADDSLOTSRANGE 10000 16383
await OK a SET {b}gone v
await 0 b DEL {a}text
b <"$here/commands.txt"
add_function
await 10000-16383 a CLUSTER NODES
b CLUSTER MIGRATESLOTS SLOTSRANGE 10000 16383 NODE "$(a CLUSTER MYID)"
await success a CLUSTER GETSLOTMIGRATIONS
a CLUSTER MIGRATESLOTS SLOTSRANGE 3300 3300 NODE "$(b CLUSTER MYID)"
await SLUICE-DROPSLOTS grep -rhao SLUICE-DROPSLOTS cluster/appendonlydir
peer=$(b CLUSTER MYID)
b SHUTDOWN NOSAVE
await OK a CLUSTER FORGET "$peer"
echo "node id: $(a CLUSTER MYID)" >&2
pack cluster appendonlydir cluster
