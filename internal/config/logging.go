package config

import "time"

// Logging covers the log, the slow log and latency records.
type Logging struct {
	LogLevel                LogLevel
	LogFile                 string        // "": standard output
	SlowlogLogSlowerThan    time.Duration // negative: off
	SlowlogMaxLen           int
	LatencyMonitorThreshold time.Duration // 0: off
	LatencyTracking         bool
	LogFormat               string // legacy, logfmt or json

	LargeRequestBytes, LargeReplyBytes   int64 // negative: off
	LargeRequestMaxLen, LargeReplyMaxLen int
}

// LogLevel is the least severe kind of message that is logged.
type LogLevel string

// The values of LogLevel, from the most talkative.
const (
	LogDebug   LogLevel = "debug"
	LogVerbose LogLevel = "verbose"
	LogNotice  LogLevel = "notice"
	LogWarning LogLevel = "warning"
	LogNothing LogLevel = "nothing"
)

func (l *Logging) options() []option {
	return []option{
		enum(&l.LogLevel, "loglevel", LogNotice, []LogLevel{LogDebug, LogVerbose, LogNotice, LogWarning, LogNothing}, "How much to log."),
		enum(&l.LogFormat, "log-format", "legacy", []string{"legacy", "logfmt", "json"}, "With `json`, each line of the log is an object. The other two both give `name=value` pairs."),
		text(&l.LogFile, "logfile", "", "File to append the log to; empty for standard output.").fixed(),
		duration(&l.SlowlogLogSlowerThan, "slowlog-log-slower-than", 10000, -1, time.Microsecond, "Record commands that run this long in SLOWLOG; -1 for none.").alias("commandlog-execution-slower-than").redisRange(-1, maxInt64),
		integer(&l.SlowlogMaxLen, "slowlog-max-len", 128, 0, maxInt64, "Entries that SLOWLOG keeps.").alias("commandlog-slow-execution-max-len"),
		integer(&l.LargeRequestBytes, "commandlog-request-larger-than", 1<<20, -1, maxInt64, "Record requests of more bytes than this in COMMANDLOG; -1 for none."),
		integer(&l.LargeRequestMaxLen, "commandlog-large-request-max-len", 128, 0, maxInt64, "Large requests that COMMANDLOG keeps."),
		integer(&l.LargeReplyBytes, "commandlog-reply-larger-than", 1<<20, -1, maxInt64, "Record commands with a reply of more bytes than this in COMMANDLOG; -1 for none."),
		integer(&l.LargeReplyMaxLen, "commandlog-large-reply-max-len", 128, 0, maxInt64, "Large replies that COMMANDLOG keeps."),
		duration(&l.LatencyMonitorThreshold, "latency-monitor-threshold", 0, 0, time.Millisecond, "Record events that take this long for LATENCY; 0 for none.").redisRange(0, maxInt64),
		boolean(&l.LatencyTracking, "latency-tracking", "yes", "Report each command's latencies in INFO and LATENCY HISTOGRAM."),
	}
}
