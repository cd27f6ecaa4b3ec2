package scriptcmd_test

import (
	"bytes"
	"fmt"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"testing"

	"github.com/sluice/sluice/internal/dev/nodetest"
	"github.com/sluice/sluice/internal/redis/rdb"
	"github.com/sluice/sluice/internal/redis/resp"
)

const gotoLibrary = "#!lua name=jumps\nredis.register_function('jump', function() goto done ::done:: return 1 end)"

func TestAStoredLibraryThatDoesNotCompileIsKeptAndReported(t *testing.T) {
	var snapshot bytes.Buffer
	w := rdb.NewWriter(&snapshot, rdb.Options{Version: rdb.VersionRedis70})
	w.Function([]byte(gotoLibrary))
	if err := w.Close(); err != nil {
		t.Fatal(err)
	}
	for file, contents := range map[string][]byte{
		"dump.rdb":       snapshot.Bytes(),
		"appendonly.aof": resp.AppendBulkString(resp.AppendBulkString(resp.AppendBulkString(resp.AppendArray(nil, 3), "FUNCTION"), "LOAD"), gotoLibrary),
	} {
		t.Run(file, func(t *testing.T) {
			const mistake = "Error compiling function: user_function:2: '=' expected near 'done'"
			dir := t.TempDir()
			if err := os.WriteFile(filepath.Join(dir, file), contents, 0o600); err != nil {
				t.Fatal(err)
			}
			appendOnly := map[string]string{"dump.rdb": "no", "appendonly.aof": "yes"}[file]
			n := nodetest.Start(t, "--dir", dir, "--appendonly", appendOnly)
			c := n.Dial()
			c.Want("FUNCTION LOAD "+quote(counterLibrary), "counters")
			c.Want("SAVE", "OK")
			if err := n.Close(); err != nil {
				t.Fatal(err)
			}

			c = nodetest.Start(t, "--dir", dir, "--appendonly", appendOnly).Dial()
			c.Want("FCALL bump 1 n 1", "1")
			c.Want("FCALL jump 0", "-ERR Function not found. The stored library 'jumps' cannot be used: "+mistake)
			c.Want("FUNCTION LIST LIBRARYNAME jumps WITHCODE", "[[library_name jumps engine LUA functions [] library_code "+gotoLibrary+" error "+mistake+"]]")
			c.Want("FUNCTION LOAD REPLACE "+quote(gotoLibrary), "-ERR "+mistake)
			c.Want("FUNCTION LOAD REPLACE "+quote(strings.Replace(gotoLibrary, "goto done ::done::", "", 1)), "jumps")
			c.Want("FCALL jump 0", "1")
			c.Want("FUNCTION DELETE jumps", "OK")
			c.Want("FCALL jump 0", "-ERR Function not found")
		})
	}
}

func TestLoadingALibraryCostsTheSameHoweverManyThereAre(t *testing.T) {
	c := nodetest.Start(t).Dial()
	loaded := 0
	load := func(count int) (allocatedBytes uint64) {
		var before, after runtime.MemStats
		runtime.ReadMemStats(&before)
		for end := loaded + count; loaded < end; loaded++ {
			c.Want(fmt.Sprintf(`FUNCTION LOAD "#!lua name=l%d\nredis.register_function('f%[1]d', function() return %[1]d end)"`, loaded), fmt.Sprint("l", loaded))
		}
		runtime.ReadMemStats(&after)
		return after.TotalAlloc - before.TotalAlloc
	}
	early := load(200)
	load(1600)
	if late := load(200); late > 2*early {
		t.Errorf("the first libraries took %d bytes of allocations, and as many later ones %d", early, late)
	}
	c.Play(`
		FUNCTION DELETE l7 => OK
		FCALL f7 0 => -ERR Function not found
		FCALL f1999 0 => 1999`)
}
