package node_test

import (
	"archive/tar"
	"compress/gzip"
	"errors"
	"io"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/sluice/sluice/internal/dev/nodetest"
	"github.com/sluice/sluice/internal/dev/testkit"
)

// The archives were written by a released build, and the digests are what that
// build reported. Neither may change: see docs/reference/formats.md.
const releasedFiles = "testdata/5a16b11"

// releasedKeys spells out the data, with all that a digest leaves out.
const releasedKeys = `
	GET {a}number                       => -12345
	STRLEN {a}text                      => 7
	PEXPIRETIME {a}text                 => -1
	PEXPIRETIME {a}expiring             => 4102444800000
	GETRANGE {a}sparse 20000 -1         => end
	PFCOUNT {a}hll                      => 3
	GEOHASH {a}geo Palermo              => [sqc8b49rny0]
	LRANGE {a}list 0 -1                 => [a 1 b]
	SMISMEMBER {a}integers 1 3 4        => [1 1 0]
	SMISMEMBER {a}set a c d             => [1 1 0]
	ZRANGE {a}zset 0 -1 WITHSCORES      => [a -inf b 1.5 c 3]
	HMGET {a}hash f g                   => [1 two]
	HPEXPIRETIME {a}hash FIELDS 2 f g   => [4102444800001 -1]
	PEXPIRETIME {a}hash                 => 4102444800002
	XRANGE {a}stream - +                => [[1-1 [f one]] [3-1 [g three]]]
	XPENDING {a}stream group            => [1 1-1 1-1 [[reader 1]]]
	XINFO GROUPS {a}stream              => [[name group consumers 1 pending 1 last-delivered-id 1-1 ...
	LINDEX {a}biglist 599               => 600
	SCARD {a}bigset                     => 600
	ZSCORE {a}bigzset m599              => 149.75
	HGET {a}bighash f600                => 600
	FCALL answer 1 {a}text              => 42
`

func TestAReleasedSnapshotOpens(t *testing.T) {
	c := nodetest.Start(t, "--dir", unpack(t, "dump")).Dial()
	c.Want("DEBUG DIGEST", "0254be79f7be377dc949132661c4329e3a613dc8")
	c.Play(releasedKeys)
	c.Want("SELECT 5", "OK")
	c.Want("GET other", "database")
}

func TestAReleasedAOFOpensAndGoesOn(t *testing.T) {
	args := []string{"--dir", unpack(t, "aof"), "--appendonly", "yes", "--aof-load-truncated", "no"}
	n := nodetest.Start(t, args...)
	c := n.Dial()
	c.Want("DEBUG DIGEST", "8c4e3b7dc8ac7db6826db6e1e39376e33e65c001")
	c.Play(releasedKeys) // from the increment
	c.Want("SELECT 5", "OK")
	c.Play(releasedKeys) // from the base
	if info := c.Do("INFO replication"); !strings.Contains(info, "master_replid2:10418272ee39dea2ac87556d2c2f0b771ec4b013") {
		t.Errorf("the replication id is lost:\n%s", info)
	}

	c.Want("SET later v", "OK")
	digest := c.Do("DEBUG DIGEST")
	if err := n.Close(); err != nil {
		t.Fatal(err)
	}
	nodetest.Start(t, args...).Dial().Want("DEBUG DIGEST", digest)
}

func TestAReleasedClusterNodeOpens(t *testing.T) {
	c := nodetest.Start(t, "--dir", unpack(t, "cluster"), "--appendonly", "yes", "--aof-load-truncated", "no",
		"--cluster-enabled", "yes", "--cluster-require-full-coverage", "no", "--cluster-node-timeout", "20000").Dial()
	await := func(command, want string) {
		t.Helper()
		testkit.Eventually(t, command+" to give "+want, func() bool { return strings.Contains(c.Do(command), want) })
	}
	c.Want("CLUSTER MYID", "1e63dd7958845f83565970bc2b42452fc9d1cb06")
	await("CLUSTER INFO", "cluster_id:be17c496b447a8e0a1b0b3a52bbb63a2a0e88b3f")
	await("CLUSTER NODES", " connected 0-3299 3301-16383\n")
	await("GET {a}number", "-12345")
	c.Want("DEBUG DIGEST", "242a1df795fb01618a6a9e4c0f9dadf4ab970b6b")
	c.Play(releasedKeys)

	// A change builds on the Raft log rather than on node.json.
	testkit.Eventually(t, "the free slot to be taken", func() bool {
		c.Do("CLUSTER ADDSLOTS 3300") // its reply may be in doubt
		return strings.Contains(c.Do("CLUSTER NODES"), " connected 0-16383\n")
	})
	await("GET {b}gone", "nil")
}

// unpack returns a new directory with the files of an archive.
func unpack(t *testing.T, name string) string {
	t.Helper()
	must := func(err error) {
		t.Helper()
		if err != nil {
			t.Fatalf("unpacking %s: %v", name, err)
		}
	}
	file, err := os.Open(filepath.Join(releasedFiles, name+".tar.gz"))
	must(err)
	defer file.Close()
	unzipped, err := gzip.NewReader(file)
	must(err)
	dir, archive := t.TempDir(), tar.NewReader(unzipped)
	for {
		header, err := archive.Next()
		if errors.Is(err, io.EOF) {
			return dir
		}
		must(err)
		if path := filepath.Join(dir, header.Name); header.Typeflag == tar.TypeDir {
			must(os.MkdirAll(path, 0o700))
		} else {
			contents, err := io.ReadAll(archive)
			must(err)
			must(os.WriteFile(path, contents, 0o600))
		}
	}
}
