package aof

import (
	"fmt"
	"strconv"
	"strings"

	"github.com/sluice/sluice/internal/resp"
)

// Position is a place in the change log.
type Position struct {
	ID     string // the replication id; empty if the position is unknown
	Offset int64
	DB     int // the database that the log has selected there
}

// Annotations are lines that start with '#', which Redis skips. Ours are:
//
//	#SLUICE:1 at ID OFFSET DB   a SELECT follows, and then the log from that position
//	#SLUICE:1 end               the server stopped; another program wrote what follows
const (
	annotationFamily = "#SLUICE:"
	annotationAt     = annotationFamily + "1 at "
	annotationEnd    = annotationFamily + "1 end"
)

func appendPosition(dst []byte, at Position) []byte {
	dst = fmt.Appendf(dst, "%s%s %d %d\r\n", annotationAt, at.ID, at.Offset, at.DB)
	return resp.AppendCommandStrings(dst, "SELECT", strconv.Itoa(at.DB))
}

// tracker follows the position while a file is replayed.
type tracker struct {
	at          Position
	expectsOwn  bool // the next command is the annotation's SELECT, not part of the log
	serverEnded bool
}

func (t *tracker) annotation(line string) {
	switch {
	case line == annotationEnd:
		t.serverEnded = true
	case strings.HasPrefix(line, annotationFamily):
		// One that cannot be understood costs the position, never the data.
		*t = tracker{expectsOwn: true}
		if _, err := fmt.Sscanf(line, annotationAt+"%s %d %d", &t.at.ID, &t.at.Offset, &t.at.DB); err != nil {
			*t = tracker{}
		}
	}
}

func (t *tracker) command(args [][]byte, size int) {
	switch {
	case t.expectsOwn:
		t.expectsOwn = false
	case t.serverEnded:
		t.at = Position{}
	case t.at.ID != "":
		t.at.Offset += int64(size)
		if len(args) == 2 && isCommand(args, "SELECT") {
			t.at.DB, _ = strconv.Atoi(string(args[1]))
		}
	}
}

func isCommand(args [][]byte, name string) bool {
	return len(args) > 0 && len(args[0]) == len(name) && strings.EqualFold(string(args[0]), name)
}
