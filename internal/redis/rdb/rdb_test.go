package rdb

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"maps"
	"math"
	"math/rand/v2"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/sluice/sluice/internal/dev/testkit"
)

// mixedText has runs, repeats near and far, and noise.
func mixedText(random *rand.Rand, n int) []byte {
	text := []byte{'x'}
	for len(text) < n {
		from := len(text) - 1 - random.IntN(min(len(text), 10000))
		for i := range random.IntN(400) {
			text = append(text, text[from+i])
		}
		for range random.IntN(50) {
			text = append(text, byte(random.Uint32()))
		}
	}
	return text[:n]
}

// manyElements gives a file of several sections, and strings of several pieces.
func manyElements() int {
	if testing.Short() {
		return 700
	}
	return 2500
}

// sampleFile writes values of every type, with about n elements each, and n small keys.
func sampleFile(options Options, n int) ([]byte, dataset) {
	var file bytes.Buffer
	random := rand.New(rand.NewPCG(1, uint64(n)))
	w, want := NewWriter(&file, options), dataset{}
	w.Aux("redis-ver", "7.2.0")
	texts := []string{"", "0", "-0", "007", "-", "127", "-129", "32768", "-2147483648", "2147483648", strings.Repeat("ab", 40)}
	for i := range n {
		texts = append(texts, fmt.Sprintf("element:%d:%s", i, mixedText(random, i%70)))
	}
	for i, text := range texts {
		if i%1000 == 0 {
			w.SelectDB(i/1000%16, 0, 0)
		}
		expireAt := int64(i%2) * 4e12
		w.Key([]byte(text), expireAt)
		w.String([]byte(text))
		want[fmt.Sprintf("%d/%s", i/1000%16, text)] = decoded{"string", expireAt, []string{text}}
	}
	w.SelectDB(3, 0, 0)
	collection := func(kind string, begin func(int), write func(i int, text []byte) string) {
		w.Key([]byte(kind), NoExpiry)
		begin(len(texts))
		d := decoded{Type: kind}
		for i, text := range texts {
			d.Items = append(d.Items, write(i, []byte(text)))
		}
		if kind != "list" && kind != "stream" {
			slices.Sort(d.Items)
		}
		want["3/"+kind] = d
	}
	element := func(_ int, text []byte) string { w.Element(text); return string(text) }
	collection("list", w.BeginList, element)
	collection("set", w.BeginSet, element)
	collection("zset", w.BeginSortedSet, func(i int, text []byte) string {
		score := []float64{math.Inf(-1), 0.1, 1e300, float64(i)}[i%4]
		w.Scored(text, score)
		return fmt.Sprintf("%s=%v", text, score)
	})
	if options.Version == VersionRedis74 {
		collection("hash", func(n int) { w.BeginExpiringHash(n, 4e12) }, func(i int, text []byte) string {
			expireAt := int64(i%2) * (4e12 + int64(i-1))
			w.ExpiringField(text, text, expireAt)
			return fmt.Sprintf("%s=%s@%d", text, text, expireAt)
		})
	} else {
		collection("hash", w.BeginHash, func(_ int, text []byte) string {
			w.Field(text, text)
			return fmt.Sprintf("%s=%s@0", text, text)
		})
	}
	var stream *StreamWriter
	var last StreamID
	collection("stream", func(n int) { stream = w.BeginStream(n, func(from, to int) int { return to - from }) }, func(i int, text []byte) string {
		last = StreamID{uint64(i*i*i*i + 1), uint64(5000 - i%3*2000)}
		fields := [][]byte{[]byte("f"), text, fmt.Append(nil, i%2), mixedText(random, i%7*(i%5)*(i%3)*100)}
		stream.Entry(last, fields)
		return fmt.Sprintf("entry %v %q", last, fields)
	})
	stream.Info(StreamInfo{Length: uint64(len(texts)), LastID: last, FirstID: StreamID{1, 5000}, EntriesAdded: uint64(len(texts))}, 1)
	stream.Group(StreamGroup{Name: []byte("g"), LastID: last, EntriesRead: -1}, 1)
	stream.Pending(StreamPending{ID: last, DeliveredAt: 77, Deliveries: 2})
	stream.Consumers(1)
	stream.Consumer(StreamConsumer{Name: []byte("c"), SeenAt: 88, ActiveAt: 88}, 1)
	stream.Owns(last)
	want["3/stream"] = decoded{Type: "stream", Items: append(want["3/stream"].Items, "last "+last.String(),
		"group g "+last.String(), "pending "+last.String()+" 77 2", "consumer c 88 88", "owns "+last.String())}

	long := mixedText(random, 400*n)
	w.Key([]byte("whole"), NoExpiry)
	w.String(long)
	w.Key([]byte("pieces"), NoExpiry)
	w.BeginString(len(long))
	for piece := range slices.Chunk(long, 5000) {
		w.Piece(piece)
	}
	want["3/whole"] = decoded{Type: "string", Items: []string{string(long)}}
	want["3/pieces"] = want["3/whole"]
	if err := w.Close(); err != nil {
		panic(err)
	}
	return file.Bytes(), want
}

func decodeInParallel(file []byte) (dataset, error) {
	r, err := NewReader(bytes.NewReader(file))
	if err != nil {
		return nil, err
	}
	var mu sync.Mutex
	all := dataset{}
	return all, r.Parallel(context.Background(), 3, func(*Record) error { return nil }, func(worker *Reader) error {
		part, err := decodeRecords(worker)
		mu.Lock()
		defer mu.Unlock()
		maps.Copy(all, part)
		return err
	})
}

func TestChecksumOfTheStandardMessage(t *testing.T) {
	if got := checksum(0, []byte("123456789")); got != 0xe9c6d914c4b8d9ca {
		t.Fatalf("got %x", got)
	}
}

func TestWhatIsWrittenReadsBack(t *testing.T) {
	for _, options := range []Options{{}, {Version: VersionRedis74, Compress: true}} {
		file, want := sampleFile(options, manyElements())
		assertSame(t, mustDecode(t, file), want)
		assertSame(t, viaPayloads(t, file), want)
		got, err := decodeInParallel(file)
		if err != nil {
			t.Fatal(err)
		}
		assertSame(t, got, want)
	}
}

func TestRedisLoadsOurFileAndWeLoadItsFile(t *testing.T) {
	file, want := sampleFile(Options{Compress: true}, manyElements()/2)
	dir := t.TempDir()
	path := filepath.Join(dir, "dump.rdb")
	if err := os.WriteFile(path, file, 0o600); err != nil {
		t.Fatal(err)
	}
	// With these limits Redis saves every collection as a listpack.
	redis := testkit.StartRedis(t, "--dir", dir, "--sanitize-dump-payload", "yes",
		"--hash-max-listpack-entries", "2000", "--hash-max-listpack-value", "200",
		"--zset-max-listpack-entries", "2000", "--zset-max-listpack-value", "200")
	testkit.EventuallyNoError(t, "a save", func() error {
		return testkit.Client(t, redis.Addr()).Save(t.Context()).Err()
	})
	saved := readFile(t, path)
	if bytes.Equal(saved, file) {
		t.Fatal("Redis did not replace the file")
	}
	assertSame(t, mustDecode(t, saved), want)
}

func TestEveryTruncationAndFlippedBitIsNoticed(t *testing.T) {
	file, _ := sampleFile(Options{Compress: true}, 0)
	step := 1
	if testing.Short() {
		step = 101
	}
	for at := headerBytes; at < len(file); at += step + at/1000*20 {
		_, err := decodeFrom(bytes.NewReader(file[:at]))
		if located, ok := errors.AsType[*Error](err); !ok || !errors.Is(err, ErrTruncated) || located.Offset != int64(at) {
			t.Fatalf("cut at %d: %v", at, err)
		}
		flipped := bytes.Clone(file)
		flipped[at] ^= 1 << (at % 8)
		if _, err := decodeFrom(bytes.NewReader(flipped)); err == nil {
			t.Fatalf("a flipped bit at %d went unnoticed", at)
		}
	}
}

func TestParallelStopsAtTheFirstError(t *testing.T) {
	file, _ := sampleFile(Options{}, manyElements())
	if _, err := decodeInParallel(file[:len(file)*3/4]); !errors.Is(err, ErrTruncated) {
		t.Fatalf("truncated file: %v", err)
	}
	r, _ := NewReader(bytes.NewReader(file))
	full := errors.New("no room")
	err := r.Parallel(t.Context(), 2, func(*Record) error { return nil }, func(*Reader) error { return full })
	if !errors.Is(err, full) {
		t.Fatalf("failing workers: %v", err)
	}
}

func TestErrorsNameTheCause(t *testing.T) {
	const rejson = "\x81\x45\xe2\x52\x38\xdf\x91\x2c\x03"
	const huge = "\x81\x3f\xff\xff\xff\xff\xff\xff\xff"
	for file, want := range map[string]string{
		"<html>404</html>":                        "not an RDB file",
		"REDIS0016":                               "RDB version 16",
		"REDIS0010\x07\x03doc" + rejson:           `key "doc": unsupported data: a value of the module type ReJSON-RL`,
		"REDIS0014\x1c\x01a":                      `key "a": unsupported data: a value of the type array`,
		"VALKEY081\x17\x01p":                      `key "p": unsupported data: a value of the type path hash`,
		"REDIS0013\xf3\x01":                       "metadata that a module has attached",
		"REDIS0015\x20\x01h\x05":                  "there is no hash template 5",
		"VALKEY080\xf3":                           "unfinished slot import",
		"REDIS0010\x63":                           "offset 10: damaged data: unknown value type 99",
		"REDIS0010\x00\x01k" + huge + "abc":       "ends too early",
		"REDIS0010\x02\x01k" + huge + "\x01a":     "ends too early",
		"REDIS0010\x00\xc3\x02" + huge + "\x00ab": "a compressed string has 1 bytes",
		"REDIS0010\x03\x01k\x01\x01m\xfd":         "a score is NaN",
	} {
		var before, after runtime.MemStats
		runtime.ReadMemStats(&before)
		_, err := decodeFrom(strings.NewReader(file))
		runtime.ReadMemStats(&after)
		if err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v, want %q", file, err, want)
		}
		if allocated := after.TotalAlloc - before.TotalAlloc; allocated > 4*bufferBytes {
			t.Errorf("%q: allocated %d bytes", file, allocated)
		}
	}
}

func TestBytesAfterTheFileAreKept(t *testing.T) {
	file, _ := sampleFile(Options{}, 3)
	r, _ := NewReader(bytes.NewReader(append(file, "*1\r\n"...)))
	if _, err := decodeRecords(r); err != nil || string(r.Unread()) != "*1\r\n" || r.Offset() != int64(len(file)) {
		t.Fatalf("unread %q at %d, %v", r.Unread(), r.Offset(), err)
	}
}

// FuzzReader checks that nothing panics, and that skipping a value ends where
// decoding it does. Version 4 has no checksum to stop the fuzzer.
func FuzzReader(f *testing.F) {
	for _, options := range []Options{{}, {Version: VersionRedis74, Compress: true}} {
		file, _ := sampleFile(options, 1)
		f.Add(file[headerBytes:])
	}
	f.Add([]byte("\x0b\x01k\x0a\x02\x00\x00\x00\x01\x00\x00\x00\x05\x00\xff"))
	f.Add([]byte("\x09\x01k\x07\x01\x01f\x01\x00v\xff\xff"))
	f.Add([]byte("\x0a\x01k\x0d\x0d\x00\x00\x00\x0a\x00\x00\x00\x01\x00\x00\xf2\xff\xff"))
	f.Fuzz(func(t *testing.T, body []byte) {
		file := append([]byte("REDIS0004"), body...)
		decoding, _ := NewReader(bytes.NewReader(file))
		if _, err := decodeRecords(decoding); err != nil {
			return
		}
		skipping, _ := NewReader(bytes.NewReader(file))
		_, err := skipping.Next()
		for err == nil {
			_, err = skipping.Next()
		}
		if !errors.Is(err, io.EOF) || skipping.Offset() != decoding.Offset() {
			t.Fatalf("skipping ended at %d (%v), decoding at %d", skipping.Offset(), err, decoding.Offset())
		}
	})
}
