package bus

import (
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"net"
	"syscall"

	"github.com/sluice/sluice/internal/cluster/topology"
)

// Each side first sends a preamble in the clear: the magic, the version, and
// whether it has certificates and a secret. A layer of TLS follows for each of
// those, and then the hello.
const (
	magic = "SLUICE"
	// version covers the hello and every kind of stream.
	version       = 1
	maxHelloBytes = 4096
)

type hello struct {
	From Peer
	To   topology.NodeID // empty for whoever listens
	Kind Kind
}

type answer struct {
	From      Peer
	Rejection *Rejection `json:",omitempty"`
}

// Rejection is the error of a connection that one side turned away.
type Rejection struct {
	Cause string
	// Stranger is set if the listener is not the node or cluster dialled.
	Stranger bool
	// Unready is set if the listener does not serve that kind of stream yet.
	Unready bool
}

func (r *Rejection) Error() string { return r.Cause }

func reject(format string, args ...any) *Rejection {
	return &Rejection{Cause: fmt.Sprintf(format, args...)}
}

// checkLevels turns away a node whose build cannot follow the rules of this node's cluster.
func checkLevels(self, other Peer) *Rejection {
	if other.Level.OrFirst() >= self.ClusterLevel {
		return nil
	}
	return reject("the cluster is at level %d, and the build of node %s knows only level %d: upgrade that node",
		self.ClusterLevel, other.Node, other.Level.OrFirst())
}

// isGone reports whether a dial's error shows that the node is not at its address.
func isGone(err error) bool {
	var rejection *Rejection
	return errors.Is(err, syscall.ECONNREFUSED) || errors.As(err, &rejection) && rejection.Stranger
}

func (b *Bus) exchangePreambles(conn *Conn, secure func(net.Conn, *tls.Config) *tls.Conn, certified *tls.Config) error {
	const versionAt, certifiedAt, secretAt = len(magic), len(magic) + 1, len(magic) + 2
	layers := []*tls.Config{certified, b.tls}
	ours := append([]byte(magic), version, 0, 0)
	for i, layer := range layers {
		if layer != nil {
			ours[certifiedAt+i] = 1
		}
	}
	if _, err := conn.Write(ours); err != nil {
		return err
	}
	theirs := make([]byte, len(ours))
	if _, err := io.ReadFull(conn, theirs); err != nil {
		return err
	}
	switch {
	case string(theirs[:versionAt]) != magic:
		return reject("the other side is not a Sluice cluster bus")
	case theirs[versionAt] != version:
		return reject("the other side speaks version %d of the bus protocol, and this node version %d", theirs[versionAt], version)
	case theirs[certifiedAt] != ours[certifiedAt]:
		return reject("only one of the two nodes has tls-cluster on")
	case theirs[secretAt] != ours[secretAt]:
		return reject("only one of the two nodes has a cluster-secret")
	}
	for _, layer := range layers {
		if layer == nil {
			continue
		}
		secured := secure(conn.Conn, layer)
		conn.Conn = secured
		if err := secured.Handshake(); err != nil {
			return handshakeError(err, layer == b.tls)
		}
	}
	return nil
}

// handshakeError tells a failed check from a failed network.
func handshakeError(err error, bySecret bool) error {
	var network *net.OpError
	switch {
	case errors.Is(err, io.EOF), errors.As(err, &network) && network.Op != "remote error":
		return err
	case bySecret:
		return errOtherSecret
	}
	return reject("TLS on the cluster bus: %v", err)
}

// greet is the dialling side of the hello.
func (b *Bus) greet(conn *Conn, to topology.NodeID, kind Kind) error {
	if err := b.exchangePreambles(conn, tls.Client, b.opts.TLSClient); err != nil {
		return err
	}
	if err := WriteJSON(conn, hello{From: b.Self(), To: to, Kind: kind}); err != nil {
		return err
	}
	reply, err := readJSON[answer](conn, maxHelloBytes)
	if err != nil {
		return err
	}
	conn.Peer = reply.From
	b.Learn(reply.From)
	if reply.Rejection != nil {
		return reply.Rejection
	}
	if rejection := checkLevels(b.Self(), reply.From); rejection != nil {
		return rejection
	}
	return nil
}

// welcome is the listening side of the hello.
func (b *Bus) welcome(conn *Conn) (func(*Conn), error) {
	if err := b.exchangePreambles(conn, tls.Server, b.opts.TLSServer); err != nil {
		return nil, err
	}
	greeting, err := readJSON[hello](conn, maxHelloBytes)
	if err != nil {
		return nil, err
	}
	if remote, ok := conn.RemoteAddr().(*net.TCPAddr); ok && !remote.IP.IsLoopback() && b.opts.LoopbackOnly() {
		rejection := reject("protected mode closes the cluster bus to other machines: set cluster-secret on every node, or protected-mode no")
		return nil, errors.Join(rejection, WriteJSON(conn, answer{Rejection: rejection}))
	}
	b.mu.Lock()
	self, handler := b.self, b.handlers[greeting.Kind]
	if self.Cluster == "" && greeting.From.Cluster != "" && greeting.Kind != Meet {
		b.caller = greeting.From.Address
	}
	b.mu.Unlock()
	conn.Peer = greeting.From
	b.Learn(greeting.From)

	reply := answer{From: self, Rejection: checkLevels(self, greeting.From)}
	switch {
	case reply.Rejection != nil:
	case greeting.Kind != Meet && (self.Cluster == "" || greeting.From.Cluster != self.Cluster):
		reply.Rejection = reject("node %s is in cluster %q, and node %s in cluster %q", greeting.From.Node, greeting.From.Cluster, self.Node, self.Cluster)
		reply.Rejection.Stranger, reply.Rejection.Unready = true, self.Cluster == ""
	case greeting.To != "" && greeting.To != self.Node:
		reply.Rejection = reject("node %s was dialled, but node %s has its address", greeting.To, self.Node)
		reply.Rejection.Stranger = true
	case handler == nil:
		reply.Rejection = reject("node %s does not serve %q", self.Node, greeting.Kind)
		reply.Rejection.Unready = true
	}
	if err := WriteJSON(conn, reply); err != nil {
		return nil, err
	}
	if reply.Rejection != nil {
		return nil, reply.Rejection
	}
	return handler, nil
}
