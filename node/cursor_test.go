package node_test

import (
	"fmt"
	"testing"

	"github.com/redis/go-redis/v9"

	"github.com/sluice/sluice/internal/dev/nodetest"
	"github.com/sluice/sluice/internal/dev/testkit"
)

// A cursor with another tag stands for one from another process.
func TestAScanFromAnotherProcessReturnsEverythingAndEnds(t *testing.T) {
	t.Parallel()
	// The bit is part of the tag of keys and of members. Lua prints larger cursors inexactly.
	const names, foreignTag, cursorLimit = 3000, 1 << 14, 1e14
	client := testkit.Client(t, nodetest.Start(t).Addr())
	var members, pairs []any
	for i := range names {
		name := fmt.Sprint("{one slot}", i)
		members, pairs = append(members, name), append(pairs, name, "")
	}
	client.SAdd(t.Context(), "set", members...)
	client.MSet(t.Context(), pairs...)
	for command, scan := range map[string]func(cursor uint64) *redis.ScanCmd{
		"SSCAN": func(cursor uint64) *redis.ScanCmd { return client.SScan(t.Context(), "set", cursor, "", 100) },
		"SCAN":  func(cursor uint64) *redis.ScanCmd { return client.Scan(t.Context(), cursor, "{*", 100) },
	} {
		for when, isForeign := range map[string]func(call int) bool{
			"once": func(call int) bool { return call == 3 }, "at every call": func(int) bool { return true },
		} {
			seen := map[string]bool{}
			for cursor, call := uint64(0), 0; cursor != 0 || call == 0; call++ {
				if cursor >= foreignTag && isForeign(call) {
					cursor ^= foreignTag
					clear(seen) // under another seed, what came before tells nothing of what is left
				}
				var found []string
				found, cursor = scan(cursor).Val()
				for _, name := range found {
					seen[name] = true
				}
				if cursor >= cursorLimit || call > names {
					t.Fatalf("%s, %s: call %d gave the cursor %d", command, when, call, cursor)
				}
			}
			if len(seen) != names {
				t.Errorf("%s, %s: %d of %d names were seen", command, when, len(seen), names)
			}
		}
	}
}
