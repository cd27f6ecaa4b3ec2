package reshard

import (
	"strings"
	"time"

	"github.com/sluice/sluice/internal/base/work"
	"github.com/sluice/sluice/slots"
)

// record is a reply of field and value pairs. A missing field reads as zero.
type record map[string]any

func recordOf(reply any) record {
	pairs, _ := reply.([]any)
	r := record{}
	for i := 0; i+1 < len(pairs); i += 2 {
		name, _ := pairs[i].(string)
		r[name] = pairs[i+1]
	}
	return r
}

func (r record) text(name string) string {
	text, _ := r[name].(string)
	return text
}

func (r record) number(name string) int64 {
	n, _ := r[name].(int64)
	return n
}

func (r record) slots(name string) slots.Set {
	set, _ := slots.ParseSet(strings.ReplaceAll(r.text(name), " ", ","))
	return set
}

func (r record) load() work.Load {
	return work.Load{
		Commands: r.number("commands"), Time: time.Duration(r.number("cpu-usec")) * time.Microsecond,
		BytesIn: r.number("network-bytes-in"), BytesOut: r.number("network-bytes-out"),
	}
}

// bigKeys returns those of a reply about the keys of the node at addr.
func (r record) bigKeys(addr string) []Key {
	listed, _ := r["big_keys"].([]any)
	keys := make([]Key, len(listed))
	for i, reply := range listed {
		key := recordOf(reply)
		keys[i] = Key{
			Name: key.text("key"), DB: int(key.number("db")), Slot: slots.Slot(key.number("slot")),
			Type: key.text("type"), Bytes: key.number("bytes"), Elements: key.number("elements"), Node: addr,
		}
	}
	return keys
}
