package migration

import (
	"bytes"
	"encoding/json"
	"reflect"
	"testing"

	"github.com/sluice/sluice/internal/cluster/bus"
	"github.com/sluice/sluice/internal/redis/resp"
)

func framed[T any](t testing.TB, message T) []byte {
	var frame bytes.Buffer
	if err := bus.WriteJSON(&frame, message); err != nil {
		t.Fatal(err)
	}
	return frame.Bytes()
}

func checkFrame[T comparable](t *testing.T, data []byte) {
	if first, err := bus.ReadJSON[T](bytes.NewReader(data)); err == nil {
		if second, err := bus.ReadJSON[T](bytes.NewReader(framed(t, first))); err != nil || second != first {
			t.Fatalf("%+v came back as %+v, error %v", first, second, err)
		}
	}
}

// A message that one side accepts must mean the same when it is passed on. The
// keys between the marks are the business of FuzzBuilder in package piece.
func FuzzMessages(f *testing.F) {
	f.Add(framed(f, hello{streamVersion, "job", 1, 10, 100, safety{1, true}}))
	f.Add(framed(f, welcome{"no room"}))
	f.Add(framed(f, ack{Frame: 7}))
	f.Add(appendMark(nil, mark{Frame: 1, Demand: wantDurable}))
	f.Add(appendMark(nil, mark{Progress: &Progress{Step: StepCopying, Held: 1, BigKeys: []BigKey{{Name: []byte("k")}}}}))
	readMark := func(data []byte) (m mark, encoded []byte) {
		args, _, _ := resp.NewReader(bytes.NewReader(data)).ReadCommand()
		if len(args) != 2 || json.Unmarshal(args[1], &m) != nil {
			return m, nil
		}
		return m, args[1]
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		checkFrame[hello](t, data)
		checkFrame[welcome](t, data)
		checkFrame[ack](t, data)
		first, encoded := readMark(data)
		if encoded == nil {
			return
		}
		if second, _ := readMark(appendMark(nil, first)); !reflect.DeepEqual(second, first) {
			t.Fatalf("%+v came back as %+v", first, second)
		}
		if target := (importer{attempt: &attempt{record: &record{}}}); first.Frame == 0 {
			if err := target.onMark(encoded); err != nil || target.record.read().Held != 0 {
				t.Fatalf("after a heartbeat the target has %+v, error %v", target.record.read(), err)
			}
		}
	})
}
