package config

import (
	"errors"
	"strings"
	"time"
)

// Scripting covers scripts, keyspace notifications and client-side caching.
type Scripting struct {
	BusyReplyThreshold   time.Duration
	ScriptMemoryLimit    int64
	NotifyKeyspaceEvents string // Redis's class letters
	TrackingTableMaxKeys int64
}

func (s *Scripting) options() []option {
	return []option{
		duration(&s.BusyReplyThreshold, "busy-reply-threshold", 5000, 0, time.Millisecond, "How long a script runs before waiting clients get BUSY.").alias("lua-time-limit").redisRange(0, maxInt64),
		size(&s.ScriptMemoryLimit, "script-memory-limit", "1gb", 1<<20, maxInt64, "Most memory that one script's own values may take."),
		text(&s.NotifyKeyspaceEvents, "notify-keyspace-events", "", "Classes of keyspace event to publish, by Redis's letters.").check(s.checkEventClasses),
		integer(&s.TrackingTableMaxKeys, "tracking-table-max-keys", 1000000, 0, maxInt64, "Most keys that CLIENT TRACKING remembers; 0 for no limit."),
	}
}

func (s *Scripting) checkEventClasses() error {
	const classes = "Ag$lshzxeKEtmdn"
	if strings.Trim(s.NotifyKeyspaceEvents, classes) != "" {
		return errors.New("event classes must be among '" + classes + "'")
	}
	// Clients compare what CONFIG GET shows, so it takes Redis's canonical form.
	const all = "g$lshzxetd"
	given, canonical := strings.ReplaceAll(s.NotifyKeyspaceEvents, "A", all), ""
	for _, class := range all + "nKEm" {
		if strings.ContainsRune(given, class) {
			canonical += string(class)
		}
	}
	s.NotifyKeyspaceEvents = strings.Replace(canonical, all, "A", 1)
	return nil
}
