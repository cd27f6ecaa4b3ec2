package servercmd

import (
	"fmt"
	"math/bits"
	"strconv"
	"strings"

	"github.com/sluice/sluice/internal/engine/command"
	"github.com/sluice/sluice/internal/store/value"
)

// sizeFields are the histograms of INFO keysizes, in Redis's order. Streams have none.
var sizeFields = []struct {
	kind value.Kind
	name string
}{
	{value.KindString, "strings_sizes"}, {value.KindList, "lists_items"}, {value.KindSet, "sets_items"},
	{value.KindZSet, "zsets_items"}, {value.KindHash, "hashes_items"},
}

// sizeHistogram counts keys by the number of bits in their length.
type sizeHistogram [65]int64

// renderKeySizes counts in a frozen view, so only its caller waits, and no write pays for it.
func renderKeySizes(c *command.Call) (string, error) {
	view, err := c.Tx.Freeze(c.Context())
	if err != nil {
		return "", err
	}
	defer view.Close()
	text := []byte("# Keysizes\r\n")
	for _, db := range view.Databases {
		var byKind [value.KindStream + 1]sizeHistogram
		for table, entry := range db.All() {
			if !table.Hidden {
				byKind[entry.Value.Kind()][bits.Len(uint(entry.Value.Len()))]++
			}
		}
		for _, field := range sizeFields {
			if counts := byKind[field.kind].String(); counts != "" {
				text = fmt.Appendf(text, "db%d_distrib_%s:%s\r\n", db.Number, field.name, counts)
			}
		}
	}
	return string(text), nil
}

// String names each bin by its least length, as in "2=1,4K=3".
func (h *sizeHistogram) String() string {
	var bins []string
	for width, count := range h {
		if count == 0 {
			continue
		}
		least := "0"
		if power := width - 1; power >= 0 {
			least = strconv.Itoa(1<<(power%10)) + [...]string{"", "K", "M", "G", "T", "P", "E"}[power/10]
		}
		bins = append(bins, fmt.Sprintf("%s=%d", least, count))
	}
	return strings.Join(bins, ",")
}
