package resp

import (
	"bytes"
	"errors"
	"io"
	"slices"
	"strconv"
	"strings"
	"testing"
	"testing/iotest"

	"pgregory.net/rapid"
)

func TestReaderFollowsAReplicationStream(t *testing.T) {
	const command = "*2\r\n$3\r\nDEL\r\n$1\r\nk\r\n"
	const whole = "\n+FULLRESYNC id 0\r\n$3\r\nRDB" + command
	r := NewReader(iotest.OneByteReader(strings.NewReader(whole + command[:9])))
	reply, err1 := r.ReadReply()
	line, err2 := r.ReadLine()
	header, snapshot := string(line), make([]byte, 3)
	_, err3 := io.ReadFull(r, snapshot)
	args, raw, err4 := r.ReadCommand()
	if err := errors.Join(err1, err2, err3, err4); err != nil {
		t.Fatal(err)
	}
	if reply.Text != "FULLRESYNC id 0" || header != "$3" || string(snapshot) != "RDB" || string(raw) != command || string(args[1]) != "k" {
		t.Errorf("read %v, %q, %q, %q", reply, header, snapshot, raw)
	}
	if _, _, err := r.ReadCommand(); !errors.Is(err, io.ErrUnexpectedEOF) || r.Offset() != int64(len(whole)) {
		t.Errorf("a cut command gave %v at offset %d", err, r.Offset())
	}
}

func TestLookingAheadChangesNoCommandAndEndsBeforeTheBufferMoves(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		var stream []byte
		for _, size := range rapid.SliceOf(rapid.SampledFrom([]int{-1, 0, 1, 20, 9999, 10_000})).Draw(t, "sizes") {
			if size < 0 {
				stream = append(stream, '\n')
			} else {
				stream = AppendCommandStrings(stream, "SET", strconv.Itoa(len(stream)), strings.Repeat("x", size))
			}
		}
		var previewed []Request
		source := bytes.NewReader(stream)
		plain, ahead := NewReader(bytes.NewReader(stream)), NewReader(readerFunc(func(p []byte) (int, error) {
			if len(previewed) > 0 {
				t.Fatalf("a read while %d previewed commands point into the buffer", len(previewed))
			}
			return source.Read(p[:rapid.IntRange(1, len(p)).Draw(t, "read")])
		}))
		ahead.LookAhead(func(requests []Request) { previewed = requests })
		for {
			wantArgs, wantRaw, wantErr := plain.ReadCommand()
			args, raw, err := ahead.ReadCommand()
			if !slices.EqualFunc(args, wantArgs, bytes.Equal) || !bytes.Equal(raw, wantRaw) || !errors.Is(err, wantErr) || ahead.Offset() != plain.Offset() {
				t.Fatalf("got %.40q and %v at %d, want %.40q and %v at %d", args, err, ahead.Offset(), wantArgs, wantErr, plain.Offset())
			}
			if err != nil {
				return
			}
		}
	})
}

type readerFunc func([]byte) (int, error)

func (f readerFunc) Read(p []byte) (int, error) { return f(p) }

var replyCases = map[string]string{
	"*3\r\n:-1\r\n$-1\r\n$2\r\n\r\n\r\n":        `*[:-1 _ "\r\n"]`,
	"%1\r\n+a\r\n~2\r\n,inf\r\n#t\r\n":          "%[+a ~[,inf #t]]",
	">2\r\n=5\r\ntxt:a\r\n-ERR no\r\n":          `>[="txt:a" -ERR no]`,
	"$9223372036854775807\r\nab\r\n":            "Protocol error: invalid bulk length",
	"$1000000000000\r\nab\r\n":                  "unexpected EOF",
	"*2000000000\r\n:1\r\n":                     "unexpected EOF",
	"?\r\n":                                     `Protocol error: invalid reply "?"`,
	strings.Repeat("*1\r\n", 10_000) + ":1\r\n": "Protocol error: reply nested too deeply",
}

func describe(reply Reply, err error) string {
	if err != nil {
		return err.Error()
	}
	return reply.String()
}

func TestParseReply(t *testing.T) {
	for input, want := range replyCases {
		reply, length, err := ParseReply([]byte(input))
		if got := describe(reply, err); got != want || (err == nil && length != len(input)) {
			t.Errorf("%.40q: got %s of length %d, want %s", input, got, length, want)
		}
	}
}

func FuzzReplies(f *testing.F) {
	for input := range replyCases {
		f.Add(input)
	}
	f.Fuzz(func(t *testing.T, input string) {
		whole, _, err := ParseReply([]byte(input))
		streamed, streamErr := NewReader(iotest.OneByteReader(strings.NewReader(input))).ReadReply()
		if err == nil && len(input) <= MaxLineBytes && describe(streamed, streamErr) != whole.String() {
			t.Fatalf("whole: %v, streamed: %v, %v", whole, streamed, streamErr)
		}
	})
}
