package gossip

import (
	"bufio"
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"net"

	"github.com/hashicorp/go-msgpack/v2/codec"
)

const (
	// maxPacketBytes is what a datagram could hold, which is what memberlist expects.
	maxPacketBytes = 64 << 10
	// maxExchangeBytes is memberlist's own limit for an encrypted exchange.
	maxExchangeBytes = 20 << 20

	// These are part of memberlist's wire format.
	exchangeType   = 6
	versionsLength = 6
)

// screened is a stream that hands memberlist an exchange of states only once it
// has arrived whole and sound. Before v0.7.0, which needs a newer Raft, memberlist
// allocates by the declared counts and panics on a bad one.
type screened struct {
	net.Conn
	checked *bytes.Buffer // nil until the first Read
}

func (s *screened) Read(p []byte) (int, error) {
	if s.checked == nil {
		s.checked = new(bytes.Buffer)
		if err := checkExchange(bufio.NewReader(io.TeeReader(io.LimitReader(s.Conn, maxExchangeBytes), s.checked))); err != nil {
			s.checked.Reset()
			return 0, fmt.Errorf("bad exchange of states: %w", err)
		}
	}
	return s.checked.Read(p)
}

func checkExchange(in *bufio.Reader) error {
	if kind, err := in.ReadByte(); err != nil {
		return err
	} else if kind != exchangeType {
		return fmt.Errorf("a message of type %d", kind)
	}
	// The fields are in memberlist's order, since a sender may leave out their names.
	var header struct {
		Nodes, UserStateLen int
		Join                bool
	}
	decoder := codec.NewDecoder(in, new(codec.MsgpackHandle))
	if err := decoder.Decode(&header); err != nil {
		return err
	}
	if header.Nodes < 0 {
		return errors.New("a negative number of members")
	}
	for range header.Nodes {
		var member struct {
			Name        string
			Addr        []byte
			Port        uint16
			Meta        []byte
			Incarnation uint32
			State       int
			Vsn         []uint8
		}
		if err := decoder.Decode(&member); err != nil {
			return err
		}
		if len(member.Vsn) != versionsLength {
			return fmt.Errorf("member %.100q has %d version numbers", member.Name, len(member.Vsn))
		}
	}
	_, err := in.Discard(header.UserStateLen)
	return err
}

func screenAll(ctx context.Context, accepted <-chan net.Conn) <-chan net.Conn {
	streams := make(chan net.Conn)
	go func() {
		for ctx.Err() == nil {
			select {
			case conn := <-accepted:
				select {
				case streams <- &screened{Conn: conn}:
				case <-ctx.Done():
				}
			case <-ctx.Done():
			}
		}
	}()
	return streams
}
