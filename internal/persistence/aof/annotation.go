package aof

import (
	"fmt"
	"strconv"
	"strings"

	"github.com/sluice/sluice/internal/redis/resp"
	"github.com/sluice/sluice/replication"
)

// Annotations are lines that start with '#', which Redis skips. Ours are:
//
//	#SLUICE:1 at ID OFFSET DB   a SELECT follows, and then the log from that position
//	#SLUICE:1 id ID             the log goes on under another replication id
//	#SLUICE:1 end               the server stopped; another program wrote what follows
const (
	annotationFamily  = "#SLUICE:"
	annotationVersion = "1"
	annotationAt      = annotationFamily + annotationVersion + " at "
	annotationID      = annotationFamily + annotationVersion + " id "
	annotationEnd     = annotationFamily + annotationVersion + " end"
)

// opening returns what precedes the log's bytes from a position on.
func opening(at replication.Position) []byte {
	var text []byte
	if at.ID == "" {
		text = []byte(annotationEnd + "\r\n") // what follows is at no known position
	} else {
		text = fmt.Appendf(nil, "%s%s %d %d\r\n", annotationAt, at.ID, at.Offset, at.DB)
	}
	return resp.AppendCommandStrings(text, "SELECT", strconv.Itoa(at.DB))
}

// tracker follows the position while a file is replayed.
type tracker struct {
	at          replication.Position
	expectsOwn  bool // the next command is the annotation's SELECT, not part of the log
	serverEnded bool
}

func (t *tracker) annotation(line string) {
	switch {
	case line == annotationEnd:
		t.serverEnded = true
	case strings.HasPrefix(line, annotationID):
		if t.at.ID != "" {
			t.at.ID, t.at.PreviousID, t.at.ForkOffset = line[len(annotationID):], t.at.ID, t.at.Offset
		}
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
		t.at = replication.Position{}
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
