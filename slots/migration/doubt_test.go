package migration_test

import (
	"bytes"
	"context"
	"io"
	"net"
	"strings"
	"sync"
	"testing"
)

// slowWire passes one connection on to a node, and holds up the first RESTORE.
type slowWire struct {
	hostPort string
	// held is closed once the RESTORE is in the wire. Closing proceed lets it go on.
	held, proceed chan struct{}
	// reply gets the node's answer to it, which goes no further unless answers is set.
	reply   chan string
	answers bool
	// cut hangs up on the sender.
	cut context.CancelFunc
}

func startSlowWire(t *testing.T, to *member) *slowWire {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	w := &slowWire{
		hostPort: strings.Replace(listener.Addr().String(), ":", " ", 1),
		held:     make(chan struct{}), proceed: make(chan struct{}), reply: make(chan string, 1),
	}
	ctx, cut := context.WithCancel(t.Context())
	w.cut = cut
	node := to.node.Dial()
	var passing sync.WaitGroup
	passing.Go(func() {
		if sender, err := listener.Accept(); err == nil {
			defer sender.Close()
			w.pass(ctx, sender, node)
		}
	})
	t.Cleanup(func() {
		listener.Close()
		node.Close()
		passing.Wait()
	})
	return w
}

func (w *slowWire) pass(ctx context.Context, sender, node io.ReadWriter) {
	buffer := make([]byte, 4096)
	for {
		n, err := sender.Read(buffer)
		if err != nil {
			return
		}
		isRestore := bytes.Contains(buffer[:n], []byte("RESTORE"))
		if isRestore {
			close(w.held)
			select {
			case <-w.proceed:
			case <-ctx.Done():
				return
			}
		}
		_, _ = node.Write(buffer[:n]) // the read fails too
		n, _ = node.Read(buffer)
		if isRestore && !w.answers {
			w.reply <- string(buffer[:n])
			<-ctx.Done()
			return
		}
		_, _ = sender.Write(buffer[:n]) // likewise
	}
}

func TestAKeyWhoseReplyIsLostEndsUpOnlyOnTheTarget(t *testing.T) {
	t.Parallel()
	source, target := startPair(t)
	source.Want("SET k v1", "OK")
	markForMoving(source, target)
	wire := startSlowWire(t, target)
	close(wire.proceed)
	source.Want("MIGRATE "+wire.hostPort+" k 0 1000", "-IOERR...")
	if reply := <-wire.reply; reply != "+OK\r\n" {
		t.Fatalf("the target answered %q", reply)
	}
	source.await("GET k", "-ASK")
	source.Want("DEL k", "-ASK...")
	target.Want(setSlot("NODE "+target.id), "OK")
	target.Want("GET k", "v1")
}

// The source loses a replica that its writes need while a MIGRATE is under way. A client that
// was sent to the target now could delete the key there, and a failover would bring it back.
func TestAskWaitsUntilTheKeyHasLeftForGood(t *testing.T) {
	t.Parallel()
	source, target := startPair(t)
	source.Want("SET k v", "OK")
	markForMoving(source, target)
	source.AwaitInfo("repl_backlog_active", 1)
	wire := startSlowWire(t, target)
	mover, plain, transaction := source.node.Dial(), source.node.Dial(), source.node.Dial()
	transaction.Want("MULTI", "OK")
	mover.Send("MIGRATE " + wire.hostPort + " k 0 60000")
	<-wire.held
	source.Want("CONFIG SET min-replicas-to-write 1", "OK")
	wire.answers = true
	close(wire.proceed)
	source.AwaitInfo("repl_held_replies", 1)

	plain.Send("GET k")
	source.AwaitInfo("repl_held_replies", 2)
	transaction.Send("DEL k")
	source.AwaitInfo("repl_held_replies", 3)

	source.Want("CONFIG SET min-replicas-to-write 0", "OK")
	mover.WantNext("OK")
	plain.WantNext("-ASK...")
	transaction.WantNext("-ASK...")
}

func TestAKeyThatArrivesLateDoesNotUndoItsDeletion(t *testing.T) {
	t.Parallel()
	source, target := startPair(t)
	source.Want("MSET k v1 {k}other v", "OK")
	markForMoving(source, target)
	source.Want("MIGRATE "+target.hostPort()+" {k}other 0 5000 COPY", "OK")
	source.await("GET {k}other", "-ASK")

	wire := startSlowWire(t, target)
	source.Want("MIGRATE "+wire.hostPort+" k 0 1000 REPLACE", "-IOERR...")
	<-wire.held
	source.awaitExactly("DEL k", "1")
	target.Want(setSlot("NODE "+target.id), "OK")
	close(wire.proceed)
	if reply := <-wire.reply; !strings.HasPrefix(reply, "-TRYAGAIN") {
		t.Errorf("the target answered %q", reply)
	}
	target.Want("KEYS *", "[{k}other]")
}

func TestAKeyInDoubtTakesNoWritesWhileItsTargetIsAway(t *testing.T) {
	t.Parallel()
	source, target := startPair(t, "--cluster-node-timeout", "1000")
	source.Want("MSET k 1 {k}other 1", "OK")
	markForMoving(source, target)
	wire := startSlowWire(t, target)
	source.Send("MIGRATE " + wire.hostPort + " k 0 60000")
	<-wire.held
	target.close()
	admin := source.node.Dial()
	admin.Want("INCR {k}other", "2")
	wire.cut()
	if reply := source.Receive(); !strings.HasPrefix(reply, "-IOERR") {
		t.Fatal(reply)
	}

	source.Want("INCR k", "-TRYAGAIN The key takes no writes for now...")
	source.Want(`EVAL "return redis.call('INCR', 'k')" 1 {k}other`, "-ERR Script attempted...")
	source.Want("GET k", "1")
	source.Want("INCR {k}other", "3")
	source.await("SLUICE STATUS", " has keys in doubt, which take no writes: slot 7629: node "+target.id)
	target.start()
	source.awaitExactly("INCR k", "2")
	source.await("SLUICE STATUS", `"problems":[]`)
	source.Want("MIGRATE "+target.hostPort()+" k 0 5000", "OK")
}

func TestANewPrimaryAsksTheTargetAboutEveryKey(t *testing.T) {
	t.Parallel()
	source, target := startPair(t)
	replica := source.addReplica()
	pipeline(t, source.Conn, 700, "SET {k}%d old")
	markForMoving(source, target)
	// This is what a MIGRATE leaves whose primary failed before it had logged the deletion.
	for _, key := range []string{"{k}1", "{k}350", "{k}700"} {
		target.Want("ASKING", "OK")
		target.Want("SET "+key+" new", "OK")
	}
	replica.Want("CLUSTER FAILOVER", "OK")
	replica.awaitExactly("DBSIZE", "697")
	replica.Want("DEL {k}350", "-ASK...")
	replica.awaitExactly("DEL {k}2", "1")
}
