package resp

import (
	"bytes"
	"math"

	"github.com/tidwall/redcon"
)

// Limits on a request, with Redis's values.
const (
	// MaxLineBytes bounds an inline command and the line that declares a length.
	MaxLineBytes = 64 << 10
	// MaxArgs bounds the arguments of one command.
	MaxArgs = math.MaxInt32
	// DefaultMaxBulkBytes is the default of proto-max-bulk-len.
	DefaultMaxBulkBytes = 512 << 20

	unauthenticatedMaxArgs      = 10
	unauthenticatedMaxBulkBytes = 16 << 10
)

// ProtocolError says that the input is not RESP. Nothing after it can be trusted.
type ProtocolError string

func (e ProtocolError) Error() string { return "Protocol error: " + string(e) }

const (
	errArgCount   ProtocolError = "invalid multibulk length"
	errBulkLength ProtocolError = "invalid bulk length"
)

// Parser splits requests out of a buffer that fills piece by piece. It remembers
// how much of an unfinished request it has checked, so the work is linear
// however the bytes arrive. The zero value is ready for use.
type Parser struct {
	// MaxBulkBytes bounds one argument. Zero means DefaultMaxBulkBytes.
	MaxBulkBytes int64
	// Unauthenticated applies the small limits that hold before AUTH.
	Unauthenticated bool
	// NoInline refuses anything but arrays of strings.
	NoInline bool

	args [][]byte

	// The state of an unfinished request; positions count from its first byte.
	argCount int // as declared; 0 until the header is whole
	argsLeft int
	checked  int // where the next argument starts
	searched int // no line ends between checked and here
	want     int // where the argument now arriving ends
}

// Next parses the request at the start of buf and returns its length, or 0 if
// it is unfinished: then call again with the same bytes and more. An empty
// request has a length but no arguments. The arguments point into buf and are
// valid until the next call. Any error is a ProtocolError.
func (p *Parser) Next(buf []byte) (args [][]byte, length int, err error) {
	if len(buf) == 0 || len(buf) < p.want {
		return nil, 0, nil
	}
	if buf[0] != '*' {
		return p.nextInline(buf)
	}
	if length, err = p.check(buf); length == 0 {
		return nil, 0, err
	}
	count := p.argCount
	p.argCount, p.checked, p.searched, p.want = 0, 0, 0, 0
	if count == 0 {
		return nil, length, nil
	}
	if count > cap(p.args) {
		p.args = make([][]byte, max(count, 8))
	}
	complete, args, _, _, err := redcon.ReadNextCommand(buf[:length:length], p.args)
	if err != nil || !complete {
		return nil, 0, errBulkLength // all that check leaves to redcon is the CRLF after a string
	}
	return args, length, nil
}

// Want returns a length that the unfinished request will at least reach. It is
// the client's claim: use it to cap a buffer's growth, never to size one.
func (p *Parser) Want() int { return p.want }

func (p *Parser) isIdle() bool { return p.argCount|p.checked|p.searched|p.want == 0 }

// Release drops the argument list, and with it the buffers that it points into.
func (p *Parser) Release() { p.args = nil }

// check walks the lengths of an array of strings, which redcon would trust. It
// returns the request's length once all of it is there.
func (p *Parser) check(buf []byte) (int, error) {
	at, left := p.checked, p.argsLeft
	if p.argCount == 0 {
		count, next := shortLength(buf, 0, '*')
		if next == 0 {
			var err error
			if count, next, err = p.anyLength(buf, 0, '*'); next == 0 {
				return 0, err
			}
		}
		switch {
		case count <= 0:
			return next, nil
		case count > MaxArgs:
			return 0, errArgCount
		case count > unauthenticatedMaxArgs && p.Unauthenticated:
			return 0, ProtocolError("unauthenticated multibulk length")
		}
		p.argCount, left, at = int(count), int(count), next
	}
	for ; left > 0; left-- {
		size, next := shortLength(buf, at, '$')
		if next == 0 {
			var err error
			if size, next, err = p.anyLength(buf, at, '$'); next == 0 {
				p.checked, p.argsLeft = at, left
				return 0, err
			}
			if err = p.checkBulkSize(size); err != nil {
				return 0, err
			}
		}
		end := next + int(size) + 2
		if end > len(buf) {
			p.checked, p.argsLeft, p.want = at, left, end
			return 0, nil
		}
		at = end
	}
	return at, nil
}

func (p *Parser) checkBulkSize(size int64) error {
	limit := int64(DefaultMaxBulkBytes)
	if p.MaxBulkBytes > 0 {
		limit = min(p.MaxBulkBytes, math.MaxInt/2) // positions must not overflow
	}
	switch {
	case size < 0 || size > limit:
		return errBulkLength
	case size > unauthenticatedMaxBulkBytes && p.Unauthenticated:
		return ProtocolError("unauthenticated bulk length")
	}
	return nil
}

// shortLength reads the usual length line, of one or two digits, and returns
// where the next line starts. That is 0 for anything else.
func shortLength(buf []byte, at int, kind byte) (n int64, next int) {
	if b := buf[at:]; len(b) > 4 && b[0] == kind && b[1]-'1' < 9 {
		if b[2] == '\r' && b[3] == '\n' {
			return int64(b[1] - '0'), at + 4
		}
		if b[2]-'0' < 10 && b[3] == '\r' && b[4] == '\n' {
			return int64((b[1]-'0')*10 + b[2] - '0'), at + 5
		}
	}
	return 0, 0
}

// anyLength reads a length line. next is 0 if it is unfinished or wrong.
func (p *Parser) anyLength(buf []byte, at int, kind byte) (n int64, next int, err error) {
	invalid, tooLong := errBulkLength, ProtocolError("too big bulk count string")
	if kind == '*' {
		invalid, tooLong = errArgCount, "too big mbulk count string"
	}
	end := p.find(buf, at, '\r')
	switch {
	case end < 0 && len(buf)-at > MaxLineBytes:
		return 0, 0, tooLong
	case end < 0 || end+1 == len(buf):
		return 0, 0, nil
	case buf[at] != kind:
		return 0, 0, unexpected(kind, buf[at])
	}
	n, ok := ParseInt(buf[at+1 : end])
	if !ok || buf[end+1] != '\n' {
		return 0, 0, invalid
	}
	return n, end + 2, nil
}

// find returns the position of the first c in the line that starts at from, or -1.
func (p *Parser) find(buf []byte, from int, c byte) int {
	start, stop := max(from, p.searched), min(len(buf), from+MaxLineBytes+1)
	i := bytes.IndexByte(buf[start:stop], c)
	if i < 0 {
		p.searched = stop
		return -1
	}
	return start + i
}

func unexpected(want, got byte) error {
	return ProtocolError("expected '" + string([]byte{want}) + "', got '" + string([]byte{got}) + "'")
}

// ParseInt reads a decimal integer as strictly as Redis does: no plus sign,
// spaces, leading zeros or "-0".
func ParseInt(text []byte) (n int64, ok bool) {
	digits := text
	negative := len(text) > 0 && text[0] == '-'
	if negative {
		digits = text[1:]
	}
	if len(digits) == 0 || len(digits) > 19 || (digits[0] == '0' && len(text) > 1) {
		return 0, false
	}
	var magnitude uint64
	for _, c := range digits {
		if c-'0' > 9 {
			return 0, false
		}
		magnitude = magnitude*10 + uint64(c-'0')
	}
	switch {
	case negative && magnitude <= 1<<63:
		return -int64(magnitude), true
	case !negative && magnitude < 1<<63:
		return int64(magnitude), true
	}
	return 0, false
}
