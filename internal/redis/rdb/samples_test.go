package rdb

import (
	"bytes"
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"
	"testing/iotest"
	"time"

	"github.com/sluice/sluice/internal/dev/testkit"
)

// sampleKey is a key as the JSON beside a sample file describes it.
type sampleKey struct {
	DB                             int
	Key, Type, Value, FunctionsLua string
	LastID                         string
	Expiration                     time.Time
	Values, Members                []string
	Hash                           map[string]string
	Expire                         map[string]int64
	Entries                        []struct {
		Member string
		Score  float64
		Msgs   []struct {
			ID      string
			Fields  map[string]string
			Deleted bool
		}
	}
	Groups []struct {
		Name, LastID string
		Pending      []struct {
			ID                          string
			DeliveryTime, DeliveryCount int64
		}
		Consumers []struct {
			Name                 string
			SeenTime, ActiveTime int64
			Pending              []string
		}
	}
}

func (k sampleKey) decoded() decoded {
	d := decoded{Type: k.Type, Items: append(k.Values, k.Members...)}
	add := func(format string, args ...any) { d.Items = append(d.Items, fmt.Sprintf(format, args...)) }
	if !k.Expiration.IsZero() {
		d.ExpireAt = k.Expiration.UnixMilli()
	}
	switch k.Type {
	case "string", "functions":
		add("%s", k.Value+k.FunctionsLua)
	case "hash":
		for field, value := range k.Hash {
			add("%s=%s@%d", field, value, k.Expire[field])
		}
	case "zset":
		for _, e := range k.Entries {
			add("%s=%v", e.Member, e.Score)
		}
	case "stream":
		for _, node := range k.Entries {
			for _, message := range node.Msgs {
				if !message.Deleted {
					add("entry %s %v", message.ID, message.Fields)
				}
			}
		}
		add("last %s", k.LastID)
		for _, g := range k.Groups {
			add("group %s %s", g.Name, g.LastID)
			for _, p := range g.Pending {
				add("pending %s %d %d", p.ID, p.DeliveryTime, p.DeliveryCount)
			}
			for _, c := range g.Consumers {
				add("consumer %s %d %d", c.Name, c.SeenTime, c.ActiveTime)
				for _, id := range c.Pending {
					add("owns %s", id)
				}
			}
		}
	}
	if k.Type != "list" && k.Type != "stream" {
		slices.Sort(d.Items)
	}
	return d
}

// asInJSON loses what the JSON loses: bytes that are not UTF-8, and the order of
// a stream entry's fields.
func asInJSON(item string) string {
	head, list, isEntry := strings.Cut(item, ` ["`)
	if !isEntry {
		return string([]rune(item))
	}
	fields := map[string]string{}
	for pair := range slices.Chunk(strings.Split(strings.TrimSuffix(list, `"]`), `" "`), 2) {
		fields[pair[0]], _ = strconv.Unquote(`"` + pair[1] + `"`)
	}
	return fmt.Sprintf("%s %v", head, fields)
}

func readFile(t *testing.T, path string) []byte {
	t.Helper()
	data, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	return data
}

func TestSampleFiles(t *testing.T) {
	paths, _ := filepath.Glob(filepath.Join(testkit.SharedPath(t, "rdb"), "*.rdb"))
	if len(paths) == 0 {
		t.Fatal("no sample files")
	}
	for _, path := range paths {
		t.Run(filepath.Base(path), func(t *testing.T) {
			var keys []sampleKey
			if err := json.Unmarshal(readFile(t, strings.TrimSuffix(path, "rdb")+"json"), &keys); err != nil {
				t.Fatal(err)
			}
			want := dataset{}
			for _, k := range keys {
				if k.Type != "aux" {
					want[fmt.Sprintf("%d/%s", k.DB, k.Key)] = k.decoded()
				}
			}
			file := readFile(t, path)
			got, err := decodeFrom(iotest.OneByteReader(bytes.NewReader(file)))
			if err != nil {
				t.Fatal(err)
			}
			assertSame(t, viaPayloads(t, file), withoutFunctions(got))
			for _, d := range got {
				for i, item := range d.Items {
					d.Items[i] = asInJSON(item)
				}
			}
			assertSame(t, got, want)
		})
	}
}

func withoutFunctions(all dataset) dataset {
	keys := dataset{}
	for name, d := range all {
		if d.Type != "functions" {
			keys[name] = d
		}
	}
	return keys
}

// viaPayloads turns each value into a payload, which skips over it, and decodes that.
func viaPayloads(t *testing.T, file []byte) dataset {
	r, err := NewReader(bytes.NewReader(file))
	if err != nil {
		t.Fatal(err)
	}
	all := dataset{}
	for record, err := r.Next(); err == nil; record, err = r.Next() {
		if record.Kind != KindKey {
			continue
		}
		payload, err := r.AppendPayload(nil)
		if err != nil {
			t.Fatal(err)
		}
		value, err := OpenPayload(payload)
		if err != nil {
			t.Fatal(err)
		}
		d, err := decodeValue(value)
		if err != nil {
			t.Fatal(err)
		}
		d.ExpireAt = record.ExpireAt
		all[fmt.Sprintf("%d/%s", record.DB, record.Key)] = d
	}
	return all
}
