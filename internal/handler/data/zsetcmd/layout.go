package zsetcmd

import (
	"github.com/sluice/sluice/internal/engine/command"
	"github.com/sluice/sluice/internal/redis/resp"
	"github.com/sluice/sluice/internal/store/value"
)

// layout is the shape of an array of members.
type layout uint8

const (
	membersOnly layout = iota
	// flat alternates members and scores.
	flat
	// paired has an array for each member and its score.
	paired
)

// layoutFor returns the layout that goes with the WITHSCORES option.
func layoutFor(c *command.Call, withScores bool) layout {
	switch {
	case !withScores:
		return membersOnly
	case c.Out.Proto() == 3:
		return paired
	}
	return flat
}

func (l layout) open(w *resp.Writer, members int) {
	if l == flat {
		members *= 2
	}
	w.Array(members)
}

func (l layout) writeMember(w *resp.Writer, member []byte, score float64) error {
	if l == paired {
		w.Array(2)
	}
	w.Bulk(member)
	if l != membersOnly {
		w.Double(score)
	}
	return w.Spill()
}

func (l layout) writeSpan(w *resp.Writer, v value.Value, span command.Span) error {
	l.open(w, span.Len())
	for member, score := range v.ZSet().Range(span.From, span.To, span.Reverse) {
		if err := l.writeMember(w, member, score); err != nil {
			return err
		}
	}
	return nil
}

// spanWriters holds each layout's writeSpan, since making a method value allocates.
var spanWriters = [...]func(*resp.Writer, value.Value, command.Span) error{membersOnly.writeSpan, flat.writeSpan, paired.writeSpan}

func (l layout) reply(c *command.Call, v *value.Value, span command.Span) {
	c.StreamSpan(v, span, spanWriters[l])
}
