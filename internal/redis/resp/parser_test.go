package resp

import (
	"bytes"
	"fmt"
	"slices"
	"strings"
	"testing"
)

// parseAll feeds input to p in pieces of the given size, and describes the outcome.
func parseAll(p Parser, input []byte, pieceBytes int) string {
	var outcome []string
	var buf Buffer
	for len(input) > 0 {
		n := copy(buf.Space(p.Want()), input[:min(pieceBytes, len(input))])
		buf.Commit(n)
		input = input[n:]
		for {
			args, length, err := p.Next(buf.Unread())
			if err != nil {
				return strings.Join(append(outcome, strings.TrimPrefix(err.Error(), "Protocol error: ")), " ")
			}
			if length == 0 {
				break
			}
			outcome = append(outcome, fmt.Sprintf("%q", args))
			buf.Consume(length)
		}
	}
	return strings.Join(outcome, " ")
}

var requestCases = []struct{ input, want string }{
	{"*2\r\n$3\r\nGET\r\n$0\r\n\r\n*1\r\n$4\r\na\r\nb\r\n", `["GET" ""] ["a\r\nb"]`},
	{"*0\r\n*-1\r\n\r\n\nPING\n", `[] [] [] [] ["PING"]`},
	{"*1\r\n$9223372036854775807\r\nab\r\n", "invalid bulk length"},
	{"*1\r\n$-2\r\nab\r\n", "invalid bulk length"},
	{"*1\r\n$536870913\r\n", "invalid bulk length"},
	{"*1\r\n$536870912\r\n", ""},
	{"*1\r\n$01\r\na\r\n", "invalid bulk length"},
	{"*1\r\n$\r\n\r\n", "invalid bulk length"},
	{"*1\r\n$1\r\nabc", "invalid bulk length"},
	{"*9223372036854775807\r\n", "invalid multibulk length"},
	{"*2147483648\r\n", "invalid multibulk length"},
	{"*2147483647\r\n$1\r\na\r\n", ""},
	{"*+1\r\n", "invalid multibulk length"},
	{"*1\rx", "invalid multibulk length"},
	{"*1\r\n:1\r\n", "expected '$', got ':'"},
	{"$4\r\nPING\r\n", `["$4"] ["PING"]`},
	{`set "a\x41\n\q" 'it\'s\n' x"y z" ""` + "\r\n", `["set" "aA\nq" "it's\\n" "xy z" ""]`},
	{"get \"a\r\n", "unbalanced quotes in request"},
	{"get 'a'b\r\n", "unbalanced quotes in request"},
}

func TestParser(t *testing.T) {
	long := strings.Repeat("1", MaxLineBytes+1)
	for _, c := range append([]struct{ input, want string }{
		{long + "\n", "too big inline request"},
		{"*" + long, "too big mbulk count string"},
		{"*1\r\n$" + long, "too big bulk count string"},
	}, requestCases...) {
		for _, pieceBytes := range []int{1, 3, 1 << 20} {
			if got := parseAll(Parser{}, []byte(c.input), pieceBytes); got != c.want {
				t.Errorf("%.60q in pieces of %d: got %s, want %s", c.input, pieceBytes, got, c.want)
			}
		}
	}
}

func TestLimitsBeforeAuthentication(t *testing.T) {
	for input, want := range map[string]string{
		"*10\r\n$16384\r\n": "",
		"*11\r\n":           "unauthenticated multibulk length",
		"*1\r\n$16385\r\n":  "unauthenticated bulk length",
	} {
		if got := parseAll(Parser{Unauthenticated: true}, []byte(input), 64); got != want {
			t.Errorf("%q: got %q, want %q", input, got, want)
		}
	}
}

// The bytes already seen are spoiled between calls, so a parser that went back
// to them before the end would fail.
func TestUnfinishedRequestIsNotParsedAgain(t *testing.T) {
	const count, argBytes = 100_000, len("$1\r\nx\r\n")
	request := AppendCommandStrings(nil, slices.Repeat([]string{"x"}, count)...)
	spoiled := bytes.Clone(request)
	var p Parser
	for end := 100; end < len(request); end += 50 {
		if _, length, err := p.Next(spoiled[:end]); length != 0 || err != nil {
			t.Fatalf("at %d: length %d, error %v", end, length, err)
		}
		clear(spoiled[max(1, end-100) : end-argBytes])
	}
	if args, _, err := p.Next(request); len(args) != count || err != nil {
		t.Fatalf("%d arguments, error %v", len(args), err)
	}
}

func TestBufferGrowsOnlyWithTheBytesThatArrive(t *testing.T) {
	const want = 3<<20 + 5
	var buf Buffer
	for moves := 0; buf.Len() < want; moves++ {
		space := buf.Space(want)
		if buf.Cap() > max(2*buf.Len(), minBufferBytes) || buf.Cap() > want+minBufferBytes || moves > 10 {
			t.Fatalf("after %d moves, %d bytes of memory hold %d", moves, buf.Cap(), buf.Len())
		}
		buf.Commit(min(len(space), want-buf.Len()))
	}
	buf.Consume(want - 3)
	if buf.Shrink(); buf.Cap() != 3 {
		t.Errorf("%d bytes of memory hold 3", buf.Cap())
	}
}

func FuzzRequests(f *testing.F) {
	for _, c := range requestCases {
		f.Add([]byte(c.input), uint8(2))
	}
	f.Fuzz(func(t *testing.T, input []byte, pieceBytes uint8) {
		whole := parseAll(Parser{}, input, len(input))
		if pieces := parseAll(Parser{}, input, int(pieceBytes)+1); pieces != whole {
			t.Fatalf("whole: %s\nin pieces: %s", whole, pieces)
		}
		args := bytes.Split(input, []byte{'$'})
		line := []byte{}
		for _, arg := range args {
			line = append(AppendQuoted(line, arg), ' ')
		}
		if words, ok := SplitLine(nil, line); !ok || !slices.EqualFunc(words, args, bytes.Equal) {
			t.Fatalf("%q was quoted as %s and read as %q", args, line, words)
		}
		if got, want := parseAll(Parser{}, AppendCommand(nil, args...), 7), fmt.Sprintf("%q", args); got != want {
			t.Fatalf("%s was read as %s", want, got)
		}
	})
}

func BenchmarkParseSet(b *testing.B) {
	request := AppendCommandStrings(nil, "SET", "key:000000123456", strings.Repeat("v", 32))
	var p Parser
	for b.Loop() {
		if _, length, _ := p.Next(request); length != len(request) {
			b.Fatal("not parsed")
		}
	}
}
