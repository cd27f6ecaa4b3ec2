package config

import (
	"errors"
	"slices"
	"strings"
	"time"
)

// Persistence covers snapshots, the append-only file and shutdown.
type Persistence struct {
	Dir                     string // absolute after Load
	DBFilename              string
	Save                    []SavePoint
	StopWritesOnBGSaveError bool
	RDBCompression          bool
	RDBChecksum             bool

	AppendOnly               bool
	AppendFilename           string
	AppendDirname            string
	AppendFsync              FsyncPolicy
	AutoAOFRewritePercentage int
	AutoAOFRewriteMinSize    int64
	AOFLoadTruncated         bool

	ShutdownTimeout time.Duration
}

// SavePoint asks for a snapshot once both the time and the changes since the last are reached.
type SavePoint struct {
	After   time.Duration
	Changes int64
}

// FsyncPolicy says when the append-only file is synced.
type FsyncPolicy string

// The values of FsyncPolicy.
const (
	FsyncEverySec FsyncPolicy = "everysec"
	FsyncAlways   FsyncPolicy = "always"
	FsyncNo       FsyncPolicy = "no"
)

func (p *Persistence) options() []option {
	return []option{
		text(&p.Dir, "dir", ".", "Directory for the node's files. It must exist.").protected().fixed(),
		fileName(&p.DBFilename, "dbfilename", "dump.rdb", "Name of the snapshot.").protected(),
		{
			name: "save", initial: "3600 1 300 100 60 10000", syntax: "seconds changes ...", manyWords: true,
			doc:    "Take a snapshot after this long if there were this many changes. Lines add up; `\"\"` clears them.",
			parse:  func(words []string) error { p.Save = nil; return p.addSavePoints(words) },
			extend: p.addSavePoints, format: p.formatSavePoints,
		},
		boolean(&p.StopWritesOnBGSaveError, "stop-writes-on-bgsave-error", "yes", "Refuse writes while snapshots fail."),
		boolean(&p.RDBCompression, "rdbcompression", "yes", "Compress strings in snapshots with LZF."),
		boolean(&p.RDBChecksum, "rdbchecksum", "yes", "Write and verify the checksum of snapshots.").fixed().noEffect("checksums are always written and verified"),

		boolean(&p.AppendOnly, "appendonly", "no", "Log every write to the append-only file (AOF)."),
		fileName(&p.AppendFilename, "appendfilename", "appendonly.aof", "Prefix of the AOF's file names.").fixed(),
		fileName(&p.AppendDirname, "appenddirname", "appendonlydir", "Directory of the AOF, inside `dir`.").fixed(),
		enum(&p.AppendFsync, "appendfsync", FsyncEverySec, []FsyncPolicy{FsyncEverySec, FsyncAlways, FsyncNo}, "Sync the AOF once a second, before each reply, or when the OS chooses."),
		integer(&p.AutoAOFRewritePercentage, "auto-aof-rewrite-percentage", 100, 0, maxInt32, "Rewrite the AOF when it has grown by this much; 0 for never."),
		size(&p.AutoAOFRewriteMinSize, "auto-aof-rewrite-min-size", "64mb", 0, maxInt64, "Smallest AOF that is rewritten automatically."),
		boolean(&p.AOFLoadTruncated, "aof-load-truncated", "yes", "Cut a torn tail off the AOF at start. With `no` it stops the start."),

		duration(&p.ShutdownTimeout, "shutdown-timeout", 10, 0, time.Second, "How long a shutdown waits for replicas to catch up."),
	}
}

// addSavePoints clears the points if there are no words.
func (p *Persistence) addSavePoints(words []string) error {
	if len(words) == 0 {
		p.Save = nil
	}
	invalid := errors.New("save takes pairs of seconds and changes")
	if len(words)%2 != 0 {
		return invalid
	}
	for pair := range slices.Chunk(words, 2) {
		seconds, secondsErr := parseInteger(pair[0], 1, maxInt32)
		changes, changesErr := parseInteger(pair[1], 0, maxInt64)
		if secondsErr != nil || changesErr != nil {
			return invalid
		}
		p.Save = append(slices.Clip(p.Save), SavePoint{time.Duration(seconds) * time.Second, changes})
	}
	return nil
}

func (p *Persistence) formatSavePoints() string {
	var words []string
	for _, point := range p.Save {
		words = append(words, decimal(int64(point.After/time.Second)), decimal(point.Changes))
	}
	return strings.Join(words, " ")
}
