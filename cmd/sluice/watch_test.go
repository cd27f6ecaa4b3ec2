package main

import (
	"fmt"
	"net"
	"slices"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/redis/go-redis/v9"

	"github.com/sluice/sluice/internal/dev/testkit"
	"github.com/sluice/sluice/internal/observe/status"
	"github.com/sluice/sluice/internal/redis/resp"
)

func TestAWatchKeepsOnlyAddressesThatWereGivenOrAnnounced(t *testing.T) {
	given := contact{addr: "db.example:1"}
	w := watcher{contacts: []contact{given, {"old.example:2", "moved"}, {"old.example:5", "down"}, {"old.example:6", "removed"}}}
	w.forgetRemoved(&status.Report{Shards: []status.Shard{{Nodes: []status.Node{{ID: "moved"}, {ID: "down"}}}}})
	w.prefer(given.addr, membersIn([]redis.ClusterSlot{{Nodes: []redis.ClusterNode{
		{ID: "moved", Addr: "new.example:2"},
		{ID: "no host", Addr: ":3"},
		{ID: "no name", Addr: "?:4", NetworkingMetadata: map[string]string{"ip": "2001:db8::4"}},
		{ID: "neither", Addr: "?:7"},
	}}}, given.addr))
	want := []contact{given, {"new.example:2", "moved"}, {"db.example:3", "no host"}, {"[2001:db8::4]:4", "no name"}, {"old.example:5", "down"}}
	if !slices.Equal(w.contacts, want) {
		t.Errorf("got %v, want %v", w.contacts, want)
	}
}

func TestAWatchGivesUpOnANodeThatFreezesInAReport(t *testing.T) {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	defer listener.Close()
	var frozen atomic.Bool
	serve := func(conn net.Conn) {
		defer conn.Close()
		for commands := resp.NewReader(conn); ; {
			args, _, err := commands.ReadCommand()
			if err != nil {
				return
			}
			frozen.CompareAndSwap(false, string(args[0]) == "SLUICE")
			if !frozen.Load() {
				fmt.Fprint(conn, "-ERR unknown command\r\n")
			}
		}
	}
	go func() {
		for conn, err := listener.Accept(); err == nil; conn, err = listener.Accept() {
			go serve(conn)
		}
	}()
	w := watcher{connect: new(statusCommand).connect, contacts: make([]contact, 2)}
	// A busy machine may make the first probe late.
	testkit.Eventually(t, "the question for a report", func() bool {
		_, _, err = w.ask(t.Context(), listener.Addr().String())
		return frozen.Load()
	})
	if !strings.Contains(fmt.Sprint(err), "stopped answering") {
		t.Error(err)
	}
}
