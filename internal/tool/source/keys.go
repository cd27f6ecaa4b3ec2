package source

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/sluice/sluice/internal/base/disk"
	"github.com/sluice/sluice/internal/redis/rdb"
	"github.com/sluice/sluice/internal/redis/resp"
	"github.com/sluice/sluice/slots"
)

const (
	// pipelineKeys bounds the replies that a node has to buffer.
	pipelineKeys = 128
	// maxHops is more redirections than one move and one failover cause.
	maxHops = 4
	// maxPayloadInMemory is the size above which a value goes by way of a file.
	maxPayloadInMemory = 256 << 10
)

// Key names a key.
type Key struct {
	DB   int
	Name string
}

// Slot returns the key's hash slot.
func (k Key) Slot() slots.Slot { return slots.ForKey([]byte(k.Name)) }

// Found is the state of a key at one place in its shard's stream of changes.
type Found struct {
	Key
	// Node is the id of the primary that answered, as in Shard.
	Node   string
	Offset int64
	// ExpireAt is in Unix milliseconds, or rdb.NoExpiry.
	ExpireAt int64
	// The value as DUMP gives it is in Payload or, if it is big, in BigPayload. The latter
	// lasts only for the visit.
	Payload    []byte
	BigPayload *io.SectionReader
}

// Exists reports whether the key has a value.
func (f *Found) Exists() bool { return f.Payload != nil || f.BigPayload != nil }

// Value opens the value of a key that exists.
func (f *Found) Value() (*rdb.Value, error) {
	if f.BigPayload != nil {
		return rdb.OpenPayloadAt(f.BigPayload)
	}
	return rdb.OpenPayload(f.Payload)
}

// KeyReader reads keys from whichever nodes have them. It belongs to one goroutine.
type KeyReader struct {
	store *Store
	ctx   context.Context
	nodes map[string]*keyConn
}

type keyConn struct {
	*conn
	id string
	// hasExpireTime is false before Redis 7.0.
	hasExpireTime bool
}

// NewKeyReader returns a reader whose connections end with ctx.
func (s *Store) NewKeyReader(ctx context.Context) *KeyReader {
	return &KeyReader{store: s, ctx: ctx, nodes: map[string]*keyConn{}}
}

// lookup is a key on its way to the node that has it.
type lookup struct {
	key    Key
	addr   string
	asking bool
}

// Unreachable is the error of a Read that has visited only some of its keys.
type Unreachable struct{ Cause error }

func (e Unreachable) Error() string { return e.Cause.Error() }

func (e Unreachable) Unwrap() error { return e.Cause }

// Read visits each key, whether or not it exists. It starts from the layout that Shards last
// returned. Any error but Unreachable is one of visit's.
func (r *KeyReader) Read(keys []Key, visit func(*Found) error) error {
	r.store.mu.Lock()
	owners := r.store.owners
	r.store.mu.Unlock()
	pending := make([]lookup, len(keys))
	for i, key := range keys {
		pending[i] = lookup{key: key, addr: owners.Owner(key.Slot())}
	}
	p := pass{visit: visit}
	for range maxHops {
		byNode := map[string][]lookup{}
		for _, l := range pending {
			byNode[l.addr] = append(byNode[l.addr], l)
		}
		p.redirected = nil
		for addr, lookups := range byNode {
			err := r.readAt(addr, lookups, &p)
			if p.visitErr != nil {
				return p.visitErr
			}
			if err != nil {
				p.missed = fmt.Errorf("%s: %w", addr, err)
			}
		}
		pending = p.redirected
	}
	if len(pending) > 0 {
		p.missed = fmt.Errorf("the nodes send each other the key %.200q", pending[0].key.Name)
	}
	if p.missed != nil {
		return Unreachable{p.missed}
	}
	return nil
}

// pass is the state of one Read.
type pass struct {
	visit            func(*Found) error
	redirected       []lookup
	missed, visitErr error
}

func (r *KeyReader) readAt(addr string, lookups []lookup, p *pass) error {
	c, err := r.connect(addr)
	if err != nil {
		return err
	}
	for some := range slices.Chunk(lookups, pipelineKeys) {
		if err := c.read(some, r.store.IsCluster, p); err != nil {
			c.close()
			delete(r.nodes, addr)
			return err
		}
	}
	return nil
}

func (r *KeyReader) connect(addr string) (*keyConn, error) {
	if c := r.nodes[addr]; c != nil {
		return c, nil
	}
	if addr == "" {
		return nil, errors.New("a key's slot has no owner")
	}
	plain, err := r.store.dial(r.ctx, addr)
	if err != nil {
		return nil, err
	}
	c := &keyConn{conn: plain}
	if err := c.introduce(r.store.IsCluster); err != nil {
		c.close()
		return nil, err
	}
	r.nodes[addr] = c
	return c, nil
}

func (c *keyConn) introduce(isCluster bool) error {
	_, err := c.call("PEXPIRETIME", "")
	if err != nil && !errors.As(err, new(resp.ReplyError)) {
		return err
	}
	if c.hasExpireTime = err == nil || !strings.HasPrefix(err.Error(), "ERR unknown"); !isCluster {
		return nil
	}
	if _, err = c.call("CLUSTER", "MYID"); err == nil {
		c.id, err = c.readLine()
	}
	return err
}

// read asks for each key in a transaction of its own, which ties its state to an offset.
func (c *keyConn) read(lookups []lookup, isCluster bool, p *pass) error {
	expiry := "PTTL"
	if c.hasExpireTime {
		expiry = "PEXPIRETIME"
	}
	var request []byte
	for _, l := range lookups {
		// Every key has the same number of replies.
		opening := []string{"PING"}
		if !isCluster {
			opening = []string{"SELECT", strconv.Itoa(l.key.DB)}
		} else if l.asking {
			opening = []string{"ASKING"}
		}
		for _, args := range [][]string{opening, {"MULTI"}, {"ROLE"}, {expiry, l.key.Name}, {"DUMP", l.key.Name}, {"EXEC"}} {
			request = resp.AppendCommandStrings(request, args...)
		}
	}
	if err := c.write(request); err != nil {
		return err
	}
	for _, l := range lookups {
		refusal, err := c.readOpening()
		switch {
		case err != nil:
			return err
		case refusal != "":
			p.refused(l, refusal)
		default:
			if err := c.readState(l.key, p); err != nil {
				return err
			}
		}
	}
	return nil
}

// readOpening reads up to the header of EXEC's reply, and returns the first refusal.
func (c *keyConn) readOpening() (refusal resp.ReplyError, err error) {
	const replies = 6
	for i := range replies {
		_, err := c.readLine()
		reply, isReply := errors.AsType[resp.ReplyError](err)
		switch {
		case err != nil && !isReply, err != nil && i < 2: // without MULTI, the replies have other shapes
			return "", err
		case refusal == "":
			refusal = reply
		}
	}
	return refusal, nil
}

func (p *pass) refused(l lookup, refusal resp.ReplyError) {
	words := strings.Fields(string(refusal))
	if len(words) != 3 || words[0] != "MOVED" && words[0] != "ASK" {
		p.missed = fmt.Errorf("%s: %w", l.addr, refusal)
		return
	}
	colon := strings.LastIndexByte(words[2], ':')
	host := words[2][:max(colon, 0)]
	if host == "" {
		host, _, _ = net.SplitHostPort(l.addr)
	}
	p.redirected = append(p.redirected, lookup{key: l.key, addr: net.JoinHostPort(host, words[2][colon+1:]), asking: words[0] == "ASK"})
}

func (c *keyConn) readState(key Key, p *pass) (err error) {
	found := Found{Key: key, Node: c.id}
	if found.Offset, err = c.readOffset(); err != nil {
		return err
	}
	expiry, err := c.readNumber(resp.KindInt)
	if err != nil {
		return err
	}
	if found.ExpireAt = max(expiry, rdb.NoExpiry); expiry >= 0 && !c.hasExpireTime {
		found.ExpireAt += time.Now().UnixMilli()
	}
	size, err := c.readNumber(resp.KindBulk)
	switch {
	case err != nil:
		return err
	case size > maxPayloadInMemory:
		file, err := disk.Nameless("")
		if err != nil {
			return err
		}
		defer file.Close()
		if err := c.copyString(file, size); err != nil {
			return err
		}
		found.BigPayload = io.NewSectionReader(file, 0, size)
	case size >= 0:
		payload := bytes.NewBuffer(make([]byte, 0, size+bytes.MinRead))
		if err := c.copyString(payload, size); err != nil {
			return err
		}
		found.Payload = payload.Bytes()
	}
	p.visitErr = p.visit(&found)
	return p.visitErr
}

// readOffset reads the reply to ROLE.
func (c *keyConn) readOffset() (int64, error) {
	role, err := c.readLeaves()
	switch {
	case err != nil:
		return 0, err
	case len(role) >= 2 && role[0] == "master":
		return strconv.ParseInt(role[1], 10, 64)
	case len(role) == 5 && role[3] == "connected":
		return strconv.ParseInt(role[4], 10, 64)
	}
	return 0, errors.New("it is a replica that has lost its primary")
}
