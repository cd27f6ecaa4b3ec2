package resp

import (
	"bytes"
	"errors"
	"io"
	"math"
	"strings"
	"testing"
)

func TestBothProtocols(t *testing.T) {
	for proto, want := range map[int]string{
		2: "*2 $1 k $-1 *1 :1 *4 $3 1.5 *-1 $2 hi $3 -12 -ERR a  b :100 ",
		3: "%1 $1 k _ ~1 #t >4 ,1.5 _ =6 txt:hi $3 -12 -ERR a  b :100 ",
	} {
		var w Writer
		w.SetProto(proto)
		w.Map(1)
		w.Bulk([]byte("k"))
		w.Null()
		w.Set(1)
		w.Bool(true)
		w.Push(4)
		w.Double(1.5)
		w.NullArray()
		w.Verbatim("txt", "hi")
		w.BulkInt(-12)
		w.Error("ERR a\r\nb")
		w.Int(100)
		if got := strings.ReplaceAll(string(w.Bytes()), "\r\n", " "); got != want {
			t.Errorf("RESP%d: got %q, want %q", proto, got, want)
		}
		if w.ErrorCount() != 1 || w.LastErrorPrefix() != "ERR" {
			t.Errorf("%d errors, the last %q", w.ErrorCount(), w.LastErrorPrefix())
		}
	}
}

func TestAppendDouble(t *testing.T) {
	for want, f := range map[string]float64{
		"0": 0, "-0": math.Copysign(0, -1), "-inf": math.Inf(-1), "nan": math.NaN(),
		"0.1": 0.1, "-3.25": -3.25, "1000000000000000000": 1e18, "1e+19": 1e19, "1.5e+300": 1.5e300,
		"0.000001": 1e-6, "1e-7": 1e-7, "1.2345e-5": 1.2345e-5, "0.0012345678": 0.0012345678,
		"3.141592653589793": math.Pi, "12345678901234567000": 12345678901234567e3, "5e-324": 5e-324,
	} {
		if got := string(AppendDouble(nil, f)); got != want {
			t.Errorf("got %s, want %s", got, want)
		}
	}
}

func TestDeferredRepliesKeepTheirPlaceAndProtocol(t *testing.T) {
	var sent bytes.Buffer
	w, released := NewWriter(&sent), 0
	element := bytes.Repeat([]byte("x"), 1000)
	w.Int(1)
	w.Defer(func(w *Writer) error {
		for range 1000 {
			w.Raw(element)
			if err := w.Spill(); err != nil {
				return err
			}
		}
		w.Defer(func(w *Writer) error { w.Null(); return nil }, func() { released++ })
		return nil
	}, func() { released++ })
	w.SetProto(3)
	w.Int(2)
	w.Defer(func(w *Writer) error { w.Null(); return nil }, nil)
	w.Int(3)
	if err := w.Drain(); err != nil || released != 2 || w.Cap() > 2*spillBytes {
		t.Fatalf("Drain = %v with %d releases and a buffer of %d bytes", err, released, w.Cap())
	}
	if got := sent.String() + string(w.Bytes()); got != ":1\r\n"+strings.Repeat("x", 1e6)+"$-1\r\n:2\r\n_\r\n:3\r\n" {
		t.Errorf("got %q", strings.ReplaceAll(got, "x", ""))
	}
}

func TestReleaseRunsOnceOnEveryPath(t *testing.T) {
	reader, broken := io.Pipe()
	reader.Close()
	for name, c := range map[string]struct {
		w    *Writer
		end  func(*Writer, Mark)
		runs int
		err  error
	}{
		"rewind":    {NewWriter(nil), (*Writer).Rewind, 0, nil},
		"reset":     {NewWriter(nil), func(w *Writer, _ Mark) { w.Reset() }, 0, nil},
		"discard":   {NewDiscardWriter(), func(*Writer, Mark) {}, 0, nil},
		"dead sink": {NewWriter(broken), func(*Writer, Mark) {}, 1, io.ErrClosedPipe},
	} {
		runs, releases, mark := 0, 0, c.w.Mark()
		for range 2 {
			c.w.OK()
			c.w.Defer(func(w *Writer) error { runs++; w.Raw(make([]byte, spillBytes)); return w.Spill() }, func() { releases++ })
		}
		c.end(c.w, mark)
		if err := c.w.Drain(); !errors.Is(err, c.err) || runs != c.runs || releases != 2 || c.w.Len() != 0 {
			t.Errorf("%s: error %v, %d runs, %d releases, %d bytes left", name, err, runs, releases, c.w.Len())
		}
	}
}
