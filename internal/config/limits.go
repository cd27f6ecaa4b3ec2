package config

import (
	"errors"
	"fmt"
	"math"
	"strings"
	"time"
)

// Limits bounds what one client can cost.
type Limits struct {
	MaxClients             int
	Timeout                time.Duration // 0: idle clients stay
	ProtoMaxBulkLen        int64
	ClientQueryBufferLimit int64
	OutputLimits           OutputLimits
	ReplyStallTimeout      time.Duration // 0: no limit
}

// OutputLimits is client-output-buffer-limit, by class of client.
type OutputLimits struct{ Normal, Replica, PubSub OutputLimit }

// OutputLimit disconnects a client whose unsent replies reach HardBytes, or
// stay above SoftBytes for SoftTime. A size of 0 is no limit.
type OutputLimit struct {
	HardBytes, SoftBytes int64
	SoftTime             time.Duration
}

func (l *Limits) options() []option {
	return []option{
		integer(&l.MaxClients, "maxclients", 10000, 1, maxInt32, "Most clients connected at once.").redisRange(1, math.MaxUint32),
		duration(&l.Timeout, "timeout", 0, 0, time.Second, "Close a client that is idle this long; 0 for never."),
		size(&l.ProtoMaxBulkLen, "proto-max-bulk-len", "512mb", 1<<20, maxInt64, "Longest argument of a request, and longest string."),
		size(&l.ClientQueryBufferLimit, "client-query-buffer-limit", "1gb", 1<<20, maxInt64, "Most unprocessed input from one client."),
		duration(&l.ReplyStallTimeout, "reply-stall-timeout", 60, 0, time.Second, "Close a client that falls this far behind 64 KB a second while it reads a big reply, which pins memory; 0 for never."),
		{
			name: "client-output-buffer-limit", initial: "normal 0 0 0 replica 256mb 64mb 60 pubsub 32mb 8mb 60",
			syntax: "class hard soft seconds ...", manyWords: true,
			doc:   "Close a `normal` or `pubsub` client whose unsent replies reach the hard size, or stay above the soft size for that long; 0 for no limit. A `replica` is never closed: its hard size (256 MB if 0) bounds the memory for changes that replicas have yet to read, and its soft size is ignored.",
			parse: l.OutputLimits.parse, format: l.OutputLimits.format,
		},
	}
}

// parse changes only the classes that words name.
func (o *OutputLimits) parse(words []string) error {
	if len(words) == 0 || len(words)%4 != 0 {
		return errWordCount
	}
	classes := map[string]*OutputLimit{"normal": &o.Normal, "replica": &o.Replica, "slave": &o.Replica, "pubsub": &o.PubSub}
	for ; len(words) > 0; words = words[4:] {
		limit := classes[strings.ToLower(words[0])]
		if limit == nil {
			return errors.New("the client class must be normal, replica or pubsub")
		}
		hard, hardErr := ParseSize(words[1])
		soft, softErr := ParseSize(words[2])
		seconds, secondsErr := parseInteger(words[3], 0, maxInt32)
		if errors.Join(hardErr, softErr, secondsErr) != nil {
			return errors.New("the class must be followed by two memory values and a number of seconds")
		}
		*limit = OutputLimit{hard, soft, time.Duration(seconds) * time.Second}
	}
	return nil
}

func (o *OutputLimits) format() string {
	return fmt.Sprintf("normal %s slave %s pubsub %s", o.Normal.format(), o.Replica.format(), o.PubSub.format())
}

func (l OutputLimit) format() string {
	return fmt.Sprintf("%d %d %d", l.HardBytes, l.SoftBytes, l.SoftTime/time.Second)
}
