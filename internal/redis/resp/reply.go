package resp

import (
	"bytes"
	"fmt"
	"strconv"
	"strings"
)

// maxReplyDepth bounds nesting, and with it the parser's stack.
const maxReplyDepth = 128

// Kind is the type of a reply, named by its first byte on the wire.
type Kind byte

// The kinds of reply. RESP2's two nulls are both KindNull.
const (
	KindSimple    Kind = '+'
	KindError     Kind = '-'
	KindInt       Kind = ':'
	KindBulk      Kind = '$'
	KindArray     Kind = '*'
	KindNull      Kind = '_'
	KindDouble    Kind = ','
	KindBool      Kind = '#'
	KindBigNumber Kind = '('
	KindVerbatim  Kind = '='
	KindMap       Kind = '%'
	KindSet       Kind = '~'
	KindPush      Kind = '>'
)

// Reply is a parsed reply. It owns its memory.
type Reply struct {
	Kind  Kind
	Text  string  // of every kind but aggregates and null; a verbatim text keeps its "txt:"
	Int   int64   // an integer, or a boolean as 1 or 0
	Float float64 // a double
	Elems []Reply // an aggregate; a map alternates keys and values
}

// ReplyError is an error that a server replied with.
type ReplyError string

func (e ReplyError) Error() string { return string(e) }

// Err returns a ReplyError if the reply is an error, and nil otherwise.
func (r Reply) Err() error {
	if r.Kind == KindError {
		return ReplyError(r.Text)
	}
	return nil
}

// String shows the reply on one line, with its type.
func (r Reply) String() string {
	switch r.Kind {
	case KindBulk:
		return strconv.Quote(r.Text)
	case KindVerbatim:
		return "=" + strconv.Quote(r.Text)
	case KindArray, KindMap, KindSet, KindPush:
		elems := make([]string, len(r.Elems))
		for i, elem := range r.Elems {
			elems[i] = elem.String()
		}
		return fmt.Sprintf("%c[%s]", r.Kind, strings.Join(elems, " "))
	}
	return string(r.Kind) + r.Text
}

// ParseReply parses the reply at the start of data and returns its length.
func ParseReply(data []byte) (reply Reply, length int, err error) {
	r := NewReader(nil)
	r.buf.data = data
	reply, err = r.ReadReply()
	return reply, int(r.offset), err
}

// ReadReply reads one reply of either protocol version. An error reply is a
// Reply, not an error. Blank lines before it, which a primary sends to keep a
// link alive, are skipped.
func (r *Reader) ReadReply() (Reply, error) {
	for {
		line, err := r.ReadLine()
		if err != nil {
			return Reply{}, err
		}
		if len(line) > 0 {
			reply, err := r.finishReply(line, 0)
			return reply, cutShort(err)
		}
	}
}

// finishReply reads the rest of the reply whose first line is given.
func (r *Reader) finishReply(line []byte, depth int) (Reply, error) {
	if len(line) == 0 {
		return Reply{}, ProtocolError("blank line inside a reply")
	}
	kind, rest := Kind(line[0]), line[1:]
	switch kind {
	case KindBulk, KindVerbatim, KindArray, KindMap, KindSet, KindPush:
	default:
		return parseScalar(kind, rest)
	}
	n, ok := ParseInt(rest)
	switch {
	case ok && n == -1:
		return Reply{Kind: KindNull}, nil
	case !ok || n < 0:
		return Reply{}, ProtocolError(fmt.Sprintf("invalid length in reply %.40q", line))
	case kind == KindBulk || kind == KindVerbatim:
		return r.readString(kind, n)
	}
	return r.readAggregate(kind, n, depth)
}

func parseScalar(kind Kind, text []byte) (Reply, error) {
	reply, ok := Reply{Kind: kind, Text: string(text)}, true
	switch kind {
	case KindSimple, KindError, KindNull, KindBigNumber:
	case KindInt:
		reply.Int, ok = ParseInt(text)
	case KindDouble:
		var err error
		reply.Float, err = strconv.ParseFloat(reply.Text, 64)
		ok = err == nil
	case KindBool:
		if ok = reply.Text == "f"; reply.Text == "t" {
			reply.Int, ok = 1, true
		}
	default:
		ok = false
	}
	if !ok {
		return Reply{}, ProtocolError(fmt.Sprintf("invalid reply %.40q", reply.String()))
	}
	return reply, nil
}

func (r *Reader) readString(kind Kind, size int64) (Reply, error) {
	if err := r.parser.checkBulkSize(size); err != nil {
		return Reply{}, err
	}
	if _, err := r.Peek(int(size) + 2); err != nil {
		return Reply{}, err
	}
	text, ok := bytes.CutSuffix(r.take(int(size)+2), []byte("\r\n"))
	if !ok {
		return Reply{}, errBulkLength
	}
	return Reply{Kind: kind, Text: string(text)}, nil
}

func (r *Reader) readAggregate(kind Kind, count int64, depth int) (Reply, error) {
	if depth == maxReplyDepth {
		return Reply{}, ProtocolError("reply nested too deeply")
	}
	if count > MaxArgs {
		return Reply{}, errArgCount
	}
	if kind == KindMap {
		count *= 2
	}
	reply := Reply{Kind: kind, Elems: make([]Reply, 0, min(count, 16))}
	for range count {
		line, err := r.ReadLine()
		if err != nil {
			return Reply{}, err
		}
		elem, err := r.finishReply(line, depth+1)
		if err != nil {
			return Reply{}, err
		}
		reply.Elems = append(reply.Elems, elem)
	}
	return reply, nil
}
