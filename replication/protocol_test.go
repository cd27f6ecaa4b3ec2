package replication

import (
	"bufio"
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net"
	"os"
	"slices"
	"strconv"
	"strings"
	"testing"
	"testing/iotest"
	"time"

	"github.com/sluice/sluice/internal/dev/testkit"
	"github.com/sluice/sluice/internal/redis/rdb"
	"github.com/sluice/sluice/internal/redis/resp"
)

var scriptID = strings.Repeat("ab", idLength/2)

// followScript points a replica that is at offset 100 of scriptID at a primary
// which answers its first PSYNC with answer and hangs up. It returns the second PSYNC.
func followScript(t *testing.T, answer string) (replica *testNode, second string) {
	requests, answers := make(chan string, 100), make(chan string, 1)
	answers <- answer
	addr := listen(t, func(conn net.Conn) {
		for in := resp.NewReader(conn); ; _, _ = io.WriteString(conn, "-ERR unknown option\r\n") {
			args, _, err := in.ReadCommand()
			if err != nil {
				return
			}
			if string(args[0]) != "PSYNC" {
				continue
			}
			select {
			case answer := <-answers:
				_, _ = io.WriteString(conn, answer)
				_ = conn.(*net.TCPConn).CloseWrite()
			default:
				requests <- string(bytes.Join(args[1:], []byte(" ")))
			}
			_, _ = io.Copy(io.Discard, conn)
			return
		}
	})
	replica = newTestNode(t, Settings{})
	replica.store.data["0/k"] = "old"
	replica.Restore(Position{ID: scriptID, Offset: 100})
	replica.Follow(Source{Addr: addr})
	select {
	case second = <-requests:
	case <-time.After(testkit.Patience):
		t.Fatal("the replica did not try again")
	}
	return replica, second
}

func TestReplicaResumesAfterTheLastWholeChange(t *testing.T) {
	whole := string(command("APPEND", "k", "+1"))
	open := string(command("MULTI")) + string(command("SELECT", "9")) + whole
	for name, tail := range map[string]string{"half a command": whole[:10], "an open transaction": open} {
		t.Run(name, func(t *testing.T) {
			replica, second := followScript(t, "\n+CONTINUE\r\n"+whole+tail)
			if want := fmt.Sprint(scriptID, " ", 101+len(whole)); second != want || replica.Log().Position().DB != 0 {
				t.Errorf("asked for %s at %+v, want %s", second, replica.Log().Position(), want)
			}
			replica.wantData(map[string]string{"0/k": "old+1"})
		})
	}
}

func TestBadAnswersLeaveTheDataWhole(t *testing.T) {
	full := "+FULLRESYNC " + scriptID + " 5\r\n"
	for name, answer := range map[string]string{
		"an error":         "-LOADING\r\n",
		"not Redis":        "HTTP/1.1 400 Bad Request\r\n",
		"an endless line":  strings.Repeat("x", 2*chunkBytes),
		"a short id":       "+FULLRESYNC abc 5\r\n",
		"a bad new id":     "+CONTINUE a,b\r\n",
		"a bad offset":     "+FULLRESYNC " + scriptID + " -5\r\n",
		"a bad length":     full + "$-1\r\n",
		"a huge length":    full + "$9223372036854775807\r\nREDIS",
		"a missing mark":   full + "$EOF:" + scriptID + "\r\nREDIS",
		"no snapshot":      full,
		"a late error":     full + "-ERR BGSAVE failed\r\n",
		"an unending blob": "+CONTINUE\r\n*1\r\n$4000000000\r\nab",
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			replica, second := followScript(t, answer)
			if second != scriptID+" 101" {
				t.Errorf("then asked for %s", second)
			}
			replica.wantData(map[string]string{"0/k": "old"})
		})
	}
}

func TestGarbledStreamLeadsToAFullSync(t *testing.T) {
	if _, second := followScript(t, "+CONTINUE\r\ngarbage\r\n"); second != "? -1" {
		t.Errorf("then asked for %s", second)
	}
}

// dialAsRedis sends PSYNC as a replica that is not Sluice, and returns the first line of the answer.
func dialAsRedis(t *testing.T, primary *testNode, from Position) (conn net.Conn, answer string) {
	conn, err := net.Dial("tcp", primary.addr)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { conn.Close() })
	_ = conn.SetDeadline(time.Now().Add(testkit.Patience))
	_, _ = conn.Write(command("PSYNC", from.ID, strconv.FormatInt(from.Offset+1, 10)))
	for in := resp.NewReader(conn); answer == ""; { // heartbeats may come first
		line, err := in.ReadLine()
		if err != nil {
			t.Fatal(err)
		}
		answer = strings.TrimPrefix(string(line), "+")
	}
	return conn, answer
}

func awaitHangUp(t *testing.T, conn net.Conn) (last []byte) {
	t.Helper()
	last, err := io.ReadAll(conn)
	if errors.Is(err, os.ErrDeadlineExceeded) {
		t.Fatal("the primary kept the link")
	}
	return last
}

func TestStockReplicaNeverGetsAChangeThatItCannotReplay(t *testing.T) {
	primary, replica := syncedPair(t)
	primary.write(0, "k", "a")
	before := primary.Log().Position()
	conn, answer := dialAsRedis(t, primary, before)
	if answer != "CONTINUE" {
		t.Fatalf("at first the answer is %q", answer)
	}
	primary.ResyncStockReplicas()
	primary.write(0, "k", "private")
	if last := awaitHangUp(t, conn); bytes.Contains(last, []byte("private")) {
		t.Errorf("the stock replica got %q", last)
	}
	if _, answer := dialAsRedis(t, primary, before); !strings.HasPrefix(answer, "FULLRESYNC") {
		t.Errorf("from before the change the answer is %q", answer)
	}
	if _, answer := dialAsRedis(t, primary, primary.Log().Position()); answer != "CONTINUE" {
		t.Errorf("from after it the answer is %q", answer)
	}
	replica.converge(primary)
	primary.wantSyncs(2, 2)
}

// untimedWrites keeps a short timeout from failing the answer to PSYNC.
type untimedWrites struct{ net.Conn }

func (untimedWrites) SetWriteDeadline(time.Time) error { return nil }

func TestPrimaryDropsAReplicaThatMisbehaves(t *testing.T) {
	for name, sent := range map[string][]byte{
		"acknowledges the future": command("REPLCONF", "ACK", "999999"),
		"declares a huge string":  []byte("*1\r\n$999999999\r\n"),
		"never ends a command":    []byte("*999999\r\n" + strings.Repeat("$1\r\nx\r\n", 9999)),
		"is silent":               nil,
	} {
		t.Run(name, func(t *testing.T) {
			primary, _ := syncedPair(t)
			if sent == nil {
				primary.Configure(Settings{Timeout: 100 * time.Millisecond})
				primary.addr = listen(t, func(conn net.Conn) { primary.handle(untimedWrites{conn}) })
			}
			conn, _ := dialAsRedis(t, primary, primary.Log().Position())
			_, _ = conn.Write(sent)
			awaitHangUp(t, conn)
		})
	}
}

func FuzzMarkedReader(f *testing.F) {
	f.Add([]byte("REDIS"+scriptID[:39]+"x"), true)
	f.Add(bytes.Repeat([]byte("x"), 500), false)
	f.Add([]byte{}, false)
	f.Fuzz(func(t *testing.T, payload []byte, trickle bool) {
		sent := append(bytes.Clone(payload), scriptID+"rest"...)
		want, wantRest, _ := bytes.Cut(sent, []byte(scriptID))
		source := io.Reader(bytes.NewReader(sent))
		if trickle {
			source = iotest.OneByteReader(source)
		}
		in := bufio.NewReaderSize(source, 64)
		file, _, _ := rdb.OpenTransfer("$EOF:"+scriptID, in)
		got, err := io.ReadAll(file)
		if rest, _ := io.ReadAll(in); err != nil || !bytes.Equal(got, want) || !bytes.Equal(rest, wantRest) {
			t.Errorf("got %q, then %q, error %v", got, rest, err)
		}
	})
}

func FuzzAck(f *testing.F) {
	f.Add(ack{applied: 5, fsynced: 3, held: 9}.appendTo(nil))
	f.Add(command("replconf", "ack", "1", "FACK"))
	f.Fuzz(func(t *testing.T, data []byte) {
		parse := func(data []byte) (ack, bool) {
			args, _, _ := resp.NewReader(bytes.NewReader(data)).ReadCommand()
			return parseAck(args)
		}
		if first, ok := parse(data); ok {
			if second, ok := parse(first.appendTo(nil)); !ok || second != first {
				t.Errorf("%+v came back as %+v", first, second)
			}
		}
	})
}

// blankStore stands in for the snapshot and the commands, which have targets of their own.
type blankStore struct{ *mapStore }

func (s blankStore) Load(_ context.Context, r io.Reader) (Dataset, error) {
	_, err := io.Copy(io.Discard, r)
	return &mapImage{store: s.mapStore, Data: map[string]string{}}, err
}

func (s blankStore) NewApplier(int) Applier { return s }
func (blankStore) Apply([][]byte) error     { return nil }
func (blankStore) Close()                   {}

// monologue is a primary that says its bytes, whatever it is asked.
type monologue struct {
	net.Conn
	says io.Reader
}

func (m monologue) Read(p []byte) (int, error)     { return m.says.Read(p) }
func (monologue) Write(p []byte) (int, error)      { return len(p), nil }
func (monologue) SetReadDeadline(time.Time) error  { return nil }
func (monologue) SetWriteDeadline(time.Time) error { return nil }

// Whatever a primary says, the session ends with it: at a position that PSYNC can
// name or, after a garbled stream, at none.
func FuzzPrimary(f *testing.F) {
	const introduced = "+OK\r\n+OK\r\n-ERR unknown option\r\n"
	changes := string(slices.Concat(command("SELECT", "1"), command("MULTI"), command("SET", "k", "v"), command("EXEC"), command("REPLCONF", "GETACK", "*"), command("PING")))
	f.Add(introduced + "+CONTINUE " + strings.Repeat("c", idLength) + "\r\n" + changes)
	f.Add(introduced + "+FULLRESYNC " + scriptID + " 5\r\n\n$5\r\nREDIS" + changes)
	f.Add(introduced + "+FULLRESYNC " + scriptID + " 5\r\n$EOF:" + scriptID + "\r\nREDIS" + scriptID + changes)
	f.Fuzz(func(t *testing.T, says string) {
		n := New(Options{Store: blankStore{&mapStore{}}, Logger: slog.New(slog.DiscardHandler)}, Settings{})
		defer n.Close()
		n.Restore(Position{ID: scriptID, Offset: 100})
		s := &session{upstream: &upstream{node: n, ctx: t.Context()}, conn: monologue{says: strings.NewReader(says)}}
		s.ctx, s.hangUp = context.WithCancelCause(t.Context())
		s.in = bufio.NewReaderSize(s, chunkBytes)
		err := s.run()
		s.hangUp(err)
		if at := n.Log().Position(); err == nil || at.ID != "" && !isID(at.ID) || at.Offset < 0 {
			t.Fatalf("ended at %+v with error %v", at, err)
		}
	})
}

func TestAReplicaOfRedisStopsAtACommandThatItCannotApply(t *testing.T) {
	addr := listen(t, func(conn net.Conn) {
		changes := slices.Concat(command("APPEND", "k", "+1"), command("NOSUCH"), command("APPEND", "k", "+2"))
		fmt.Fprintf(conn, "+OK\r\n+OK\r\n-ERR unknown option\r\n-ERR unknown option\r\n+CONTINUE\r\n%s", changes)
		_, _ = io.Copy(io.Discard, conn)
	})
	replica := newTestNode(t, Settings{})
	replica.Restore(Position{ID: scriptID, Offset: 100})
	_, file := replica.Tail(atOnce)
	defer file.Close()
	replica.Follow(Source{Addr: addr})
	for changes, err := []byte(nil), error(nil); !errors.Is(err, ErrLogRestarted); changes, err = file.Next(testkit.Context(t)) {
		if err != nil || bytes.Contains(changes, []byte("NOSUCH")) {
			t.Fatalf("the file got %q, and the error %v", changes, err)
		}
	}
	replica.await("the link to be given up", func(s Status) bool { return s.Link == LinkNone && errors.Is(s.LinkError, errCannotApply) })
	replica.wantData(map[string]string{"0/k": "+1"})
}

// However a stream is cut into reads, exactly its whole changes are logged.
func FuzzFramer(f *testing.F) {
	change := command("SET", "k", "v")
	f.Add(slices.Concat(change, marker{scriptID, newID("")}.command(), command("MULTI"), change, command("EXEC"), change[:9]), uint8(7))
	f.Add(slices.Concat(change, command("multi"), change), uint8(200))
	f.Fuzz(func(t *testing.T, stream []byte, step uint8) {
		whole, inMulti := int64(0), false
		for in := resp.NewReader(bytes.NewReader(stream)); ; {
			args, _, err := in.ReadCommand()
			if err != nil {
				break
			}
			if len(args) == 1 {
				inMulti = is(args[0], "MULTI") || inMulti && !is(args[0], "EXEC") && !is(args[0], "DISCARD")
			}
			if !inMulti {
				whole = in.Offset()
			}
		}
		log := newLog()
		frames := newFramer(log, log.restart(Position{ID: scriptID}))
		for piece := range slices.Chunk(stream, int(step)+1) {
			if frames.take(copy(frames.space(), piece)) != nil {
				break
			}
		}
		if logged := log.state().logged.Offset; logged != whole {
			t.Errorf("%d bytes were logged, want %d", logged, whole)
		}
	})
}

func TestABigChangeIsLoggedByItsAnnouncedSize(t *testing.T) {
	primary := newLog()
	primary.restart(Position{ID: scriptID})
	primary.history.owned, primary.idPrefix = true, "abc"
	primary.setLimits(logLimits{backlogBytes: 1 << 20, bufferBytes: 64 << 20})
	reader := primary.openLocked(primary.End(), forReplica)
	set := command("SET", "k", strings.Repeat("v", 1000))
	transaction := slices.Concat(command("MULTI"), bytes.Repeat(set, 2*announcedBytes/len(set)), command("EXEC"))
	primary.Adopt(0, 0, transaction)
	primary.Append(0, 0, set)
	var stream []byte
	for p, _ := reader.Poll(); len(p) > 0; p, _ = reader.Poll() {
		stream = append(stream, p...)
	}

	replica := newLog()
	frames := newFramer(replica, replica.restart(Position{ID: scriptID}))
	frames.trusted = true
	feed := func(piece []byte) (logged int64) {
		for len(piece) > 0 {
			count := copy(frames.space(), piece)
			if err := frames.take(count); err != nil {
				t.Fatal(err)
			}
			piece = piece[count:]
		}
		return replica.state().logged.Offset
	}
	end := len(stream) - len(set)
	if logged := feed(stream[:end-1]); logged != int64(end-len(transaction)) || frames.scanned > 0 {
		t.Errorf("with a byte missing, %d bytes are logged and %d more were parsed", logged, frames.scanned)
	}
	if spare := cap(frames.buffer) - len(transaction); spare > frameBufferBytes {
		t.Errorf("the buffer has %d bytes to spare", spare)
	}
	if logged := feed(stream[end-1:]); logged != int64(len(stream)) {
		t.Errorf("%d of %d bytes are logged", logged, len(stream))
	}
}
