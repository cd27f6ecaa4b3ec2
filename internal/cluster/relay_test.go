package cluster_test

import (
	"bytes"
	"fmt"
	"io"
	"net"
	"slices"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/sluice/sluice/internal/dev/testkit"
)

// network stands in front of the nodes' buses, and can cut the link between two of them.
type network struct {
	// cut holds the ids of those two.
	cut atomic.Pointer[[2]string]
}

// front returns the options for a node whose bus is reached through the network.
func (n *network) front(t *testing.T) []string {
	outer, inner := testkit.Port(t), testkit.Port(t)
	listener, err := net.Listen("tcp", fmt.Sprint("127.0.0.1:", outer))
	if err != nil {
		t.Fatal(err)
	}
	var work sync.WaitGroup
	work.Go(func() {
		for {
			conn, err := listener.Accept()
			if err != nil {
				return
			}
			work.Go(func() { n.carry(conn, fmt.Sprint("127.0.0.1:", inner)) })
		}
	})
	t.Cleanup(func() {
		listener.Close()
		work.Wait()
	})
	return []string{"--cluster-port", fmt.Sprint(inner), "--cluster-announce-bus-port", fmt.Sprint(outer), "--cluster-node-timeout", "2000"}
}

func (n *network) carry(dialler net.Conn, address string) {
	defer dialler.Close()
	listener, err := net.Dial("tcp", address)
	if err != nil {
		return
	}
	defer listener.Close()
	go func() {
		_, _ = io.Copy(dialler, listener)
		dialler.Close()
	}()
	// The hello, which ends with the kind of the stream, names both nodes.
	var hello []byte
	for buffer := make([]byte, 4096); ; {
		length, err := dialler.Read(buffer)
		if !bytes.Contains(hello, []byte(`"Kind"`)) {
			hello = append(hello, buffer[:length]...)
		}
		if cut := n.cut.Load(); err != nil || cut != nil && bytes.Contains(hello, []byte(cut[0])) && bytes.Contains(hello, []byte(cut[1])) {
			return
		}
		if _, err := listener.Write(buffer[:length]); err != nil {
			return
		}
	}
}

func TestAReplicaCutFromTheRaftLeaderTakesOverThroughAPeer(t *testing.T) {
	t.Parallel()
	var links network
	var members []*member
	for range 5 {
		m := start(t, links.front(t)...)
		if members = append(members, m); m != members[0] {
			busPort := members[0].args[slices.Index(members[0].args, "--cluster-announce-bus-port")+1]
			m.Want(fmt.Sprint("cluster meet 127.0.0.1 ", members[0].port, " ", busPort), "OK")
		}
	}
	leader, primary, replica := members[0], members[3], members[4]
	primary.Want("cluster addslotsrange 0 16383", "OK")
	replica.Want("cluster replicate "+primary.id, "OK")
	primary.await(t, "my_in_sync_nodes", "2")
	testkit.Eventually(t, "five voters", func() bool { return len(replica.field("raft_voters")) > 5*len(replica.id) })
	primary.awaitReply(t, "set key 1", "OK")

	links.cut.Store(&[2]string{leader.id, replica.id})
	primary.close(t)
	replica.awaitReply(t, "get key", "1")

	// It also learns of decisions that it did not propose.
	leader.Want("cluster forget "+primary.id, "OK")
	replica.await(t, "known_nodes", "4")
}
