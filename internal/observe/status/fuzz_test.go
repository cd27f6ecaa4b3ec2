package status

import (
	"encoding/json"
	"strings"
	"testing"
	"unicode"
)

// Nothing that another node says of itself or of a move may reach a terminal as a control character.
func FuzzPeerAnswer(f *testing.F) {
	f.Add([]byte(`{"keys":1,"dataset_bytes":2048,"maxmemory_bytes":9,"latency":[1],"troubles":["is\u001b[2J odd"]}`),
		[]byte(`{"step":"copying\n","bytes_done":-1,"bytes_total":9223372036854775807,"big_keys":[{"name":"k","type":"set","bytes":5}]}`))
	f.Fuzz(func(t *testing.T, reading, progress []byte) {
		r := healthy()
		r.Moves = []Move{{State: "running"}}
		if json.Unmarshal(reading, &r.Shards[0].Nodes[1].Reading) != nil || json.Unmarshal(progress, &r.Moves[0].Progress) != nil {
			return
		}
		r.Diagnose()
		text := r.Text()
		lines := 6 + len(r.Moves[0].BigKeys) + max(1, len(r.Problems))
		if strings.Count(text, "\n") != lines || strings.ContainsFunc(text, func(c rune) bool { return c != '\n' && !unicode.IsPrint(c) }) {
			t.Fatalf("want %d printable lines: %q", lines, text)
		}
	})
}
