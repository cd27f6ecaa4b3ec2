package streamcmd

import (
	"math"
	"time"

	"github.com/sluice/sluice/internal/engine/command"
	"github.com/sluice/sluice/internal/redis/resp"
	"github.com/sluice/sluice/internal/store/keyspace"
	"github.com/sluice/sluice/internal/store/value"
)

// findStreams steps over the options as the handler does, since a group or a
// consumer may be called "streams".
func findStreams(args [][]byte, found func(int, command.KeyAccess)) {
	for i := 1; i < len(args); i++ {
		switch {
		case command.Is(args[i], "group"):
			i += 2
		case command.Is(args[i], "streams"):
			for key := range (len(args) - i - 1) / 2 {
				found(i+1+key, command.RO|command.Access)
			}
			return
		}
	}
}

// readRequest is XREAD or XREADGROUP.
type readRequest struct {
	keys, ids [][]byte
	count     int64
	blocks    bool
	timeout   time.Duration

	grouped         bool
	group, consumer []byte
	noAck           bool

	claims        bool
	minIdleMillis int64
	// untilIdleMillis is how long it will be, at least, before another entry can be claimed.
	untilIdleMillis int64
}

func parseRead(c *command.Call) (r readRequest, ok bool) {
	r.grouped, ok = c.Spec.Flags.Has(command.Write), true
	groupGiven, objection := false, ""
	for i := 1; i < len(c.Args) && ok && objection == "" && r.keys == nil; i++ {
		switch left := len(c.Args) - i - 1; {
		case left > 0 && c.Is(i, "block"):
			i, r.blocks = i+1, true
			r.timeout, ok = c.TimeoutMillis(i)
		case left > 0 && c.Is(i, "count"):
			i++
			r.count, ok = c.Int(i)
		case left > 0 && c.Is(i, "streams"):
			if r.keys, r.ids = c.Args[i+1:i+1+left/2], c.Args[i+1+left/2:]; left%2 != 0 {
				objection = "ERR Unbalanced '" + c.Spec.Name + "' list of streams: for each stream key an ID or '" + r.newestSymbol() + "' must be specified."
			}
		case left > 1 && c.Is(i, "group"):
			groupGiven, r.group, r.consumer, i = true, c.Args[i+1], c.Args[i+2], i+2
			objection = r.needsGroups("GROUP")
		case left > 0 && c.Is(i, "claim"):
			i, r.claims = i+1, true
			if objection = r.needsGroups("CLAIM"); objection == "" {
				r.minIdleMillis, ok = c.IntIn(i, 0, math.MaxInt64, "ERR min-idle-time must be a positive integer")
				r.untilIdleMillis = r.minIdleMillis
			}
		case c.Is(i, "noack"):
			r.noAck, objection = true, r.needsGroups("NOACK")
		default:
			objection = command.ErrSyntax
		}
	}
	switch {
	case !ok:
	case objection != "":
		c.Out.Error(objection)
	case r.keys == nil:
		c.Out.Error(command.ErrSyntax)
	case r.grouped && !groupGiven:
		c.Out.Error("ERR Missing GROUP option for XREADGROUP")
	default:
		if r.count <= 0 {
			r.count = math.MaxInt64
		}
		return r, true
	}
	return r, false
}

func (r *readRequest) needsGroups(option string) (objection string) {
	if r.grouped {
		return ""
	}
	return "ERR The " + option + " option is only supported by XREADGROUP. You called XREAD instead."
}

// newestSymbol is the id that asks for what has not been seen yet.
func (r *readRequest) newestSymbol() string {
	if r.grouped {
		return ">"
	}
	return "$"
}

// checkStream vets one key and its id before anything is delivered.
func (r *readRequest) checkStream(c *command.Call, i int) bool {
	v := c.Tx.Get(r.keys[i])
	if v.Exists() && v.Kind() != value.KindStream {
		// A plain reader that is already waiting waits on, for a stream to come back.
		if c.Retried() && !r.grouped {
			return true
		}
		c.Out.Error(command.ErrWrongType)
		return false
	}
	if _, exists := v.Stream().Group(r.group); r.grouped && !exists {
		c.Out.Error(noSuchKeyOrGroup(r.keys[i], r.group) + " in XREADGROUP with GROUP option")
		return false
	}
	switch id := r.ids[i]; {
	case string(id) == "$" && r.grouped:
		c.Out.Error("ERR The $ ID is meaningless in the context of XREADGROUP: you want to read the history of this consumer by specifying a proper ID, or use the > ID to get new messages. The $ ID would just return an empty result set.")
	case string(id) == "+" && !r.grouped && v.Len() > 0:
		before, _ := v.Stream().At(v.Len() - 1).ID.Previous()
		r.ids[i] = before.AppendTo(nil)
		return true
	case string(id) == "$", string(id) == "+" && !r.grouped:
		// The id replaces the symbol in the arguments, and so holds across a wait.
		r.ids[i] = v.Stream().History().LastID.AppendTo(nil)
		return true
	case string(id) == ">":
		if r.grouped {
			return true
		}
		c.Out.Error("ERR The > ID can be specified only when calling XREADGROUP using the GROUP <group> <consumer> option.")
	default:
		if _, ok := parseID(id, 0); ok {
			return true
		}
		c.Out.Error(errInvalidID)
	}
	return false
}

// streamReply is what one of the streams has to give.
type streamReply struct {
	key []byte
	// unread is new entries. A consumer's history is given by id instead.
	unread  command.Span
	history []value.StreamID
	// withDeliveries asks for the longer form of entries that CLAIM has.
	withDeliveries bool
	claimed        []idleEntry
}

func readStreams(c *command.Call) {
	r, ok := parseRead(c)
	for i := 0; i < len(r.keys) && ok; i++ {
		ok = r.checkStream(c, i)
		c.Pacer.Step()
	}
	if !ok {
		return
	}
	var few [4]streamReply
	replies := few[:0]
	for i, key := range r.keys {
		if reply, served := r.serve(c, key, r.ids[i]); served {
			replies = append(replies, reply)
		}
		c.Pacer.Step()
	}
	switch {
	case len(replies) > 0:
		writeStreamReplies(c, replies)
	case r.blocks:
		c.BlockOnStreams(r.keys, r.needs(), r.timeout, (*resp.Writer).NullArray)
		if r.claims {
			c.RetryAfter(r.claimDelay())
		}
	default:
		c.Out.NullArray()
	}
}

// needs says what the request waits for in each of its streams.
func (r *readRequest) needs() []keyspace.StreamNeed {
	needs := make([]keyspace.StreamNeed, len(r.keys))
	for i := range needs {
		if r.grouped {
			needs[i] = keyspace.StreamNeed{Group: string(r.group), Grouped: true}
		} else {
			needs[i].After, _ = parseID(r.ids[i], 0)
		}
	}
	return needs
}

// entriesAfter returns up to count entries that follow id.
func entriesAfter(stream *value.Stream, id value.StreamID, count int64) command.Span {
	return command.Span{From: stream.CountThrough(id), To: stream.Len()}.First(count)
}

func (r *readRequest) serve(c *command.Call, key, idText []byte) (reply streamReply, served bool) {
	reply.key = key
	after, isID := parseID(idText, 0)
	switch {
	case r.grouped && isID:
		reply.history = r.deliverAgain(c, key, after)
		return reply, true
	case r.grouped:
		reply = r.deliver(c, key)
	default:
		if v := c.Tx.Peek(key).Value; v.Kind() == value.KindStream {
			reply.unread = entriesAfter(v.Stream(), after, r.count)
		}
	}
	return reply, reply.unread.Len()+len(reply.claimed) > 0
}

func writeStreamReplies(c *command.Call, replies []streamReply) {
	asMap := c.Out.Proto() == 3
	if asMap {
		c.Out.Map(len(replies))
	} else {
		c.Out.Array(len(replies))
	}
	start := c.Out.Len()
	for _, reply := range replies {
		if !asMap {
			c.Out.Array(2)
		}
		c.Out.Bulk(reply.key)
		switch v := c.Tx.Peek(reply.key).Value; {
		case reply.withDeliveries:
			replyWithDeliveries(c, &v, reply.claimed, reply.unread)
		case reply.unread.Len() > 0:
			c.StreamSpan(&v, reply.unread, writeEntries)
		default:
			replyEntries(c, &v, reply.history)
		}
		c.Work(command.CopySteps(0, c.Out.Len()-start))
		c.Pacer.Step()
	}
}
