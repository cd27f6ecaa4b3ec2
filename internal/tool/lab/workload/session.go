package workload

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/sluice/sluice/internal/redis/resp"
	"github.com/sluice/sluice/internal/tool/lab/history"
	"github.com/sluice/sluice/internal/tool/lab/loadgen"
	"github.com/sluice/sluice/internal/tool/local"
)

// These are what a read can return besides the value of a write.
const (
	absent  int64 = 0
	garbage int64 = -1
)

// The history keeps this much of a command or a reply.
const (
	quotedWords     = 6
	quotedWordBytes = 90
)

// sender is a loadgen.Router or a loadgen.Pinned.
type sender interface {
	TryAll(ctx context.Context, commands ...[]string) (resp.Reply, loadgen.Outcome, error)
	Asked() string
	Close()
}

// session is one client of one slot.
type session struct {
	ctx      context.Context
	load     *Load
	workload string
	group    *group
	sender   sender
	random   *rand.Rand
	// made has the writes that the client means to come back to.
	made     []*history.Op
	patience time.Duration // of an audit
}

func (l *Load) newSession(ctx context.Context, w *workload, slot int, sender sender) *session {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.sessions++
	random := rand.New(rand.NewPCG(l.options.Seed, l.sessions))
	return &session{ctx: ctx, load: l, workload: w.name, group: l.groups[slot], sender: sender, random: random}
}

func (s *session) key(name string) string { return s.group.prefix + name }

func (s *session) keyOf(name string, value int64) string { return s.key(name + ":" + text(value)) }

func (s *session) newValue() int64 { return s.load.lastValue.Add(1) }

func text(value int64) string { return strconv.FormatInt(value, 10) }

// do sends one command and records it.
func (s *session) do(action history.Action, value int64, args ...string) (*history.Op, resp.Reply) {
	return s.doAll(action, value, args)
}

// doAll makes a transaction of several commands.
func (s *session) doAll(action history.Action, value int64, commands ...[]string) (*history.Op, resp.Reply) {
	op, reply := s.send(action, value, commands...)
	s.load.record(op)
	return op, reply
}

func (s *session) send(action history.Action, value int64, commands ...[]string) (*history.Op, resp.Reply) {
	if len(commands) > 1 {
		commands = slices.Concat([][]string{{"MULTI"}}, commands, [][]string{{"EXEC"}})
	}
	op := &history.Op{Workload: s.workload, Action: action, Slot: s.group.slot, Value: value, Command: quoteCommands(commands)}
	op.Sent = s.load.options.Clock()
	reply, outcome, err := s.sender.TryAll(s.ctx, commands...)
	op.Answered = s.load.options.Clock()
	op.Outcome = outcome
	op.Node = slices.Index(s.load.options.Addrs, s.sender.Asked())
	if i := slices.IndexFunc(reply.Elems, func(r resp.Reply) bool { return r.Err() != nil }); i >= 0 {
		op.Outcome, err = loadgen.Unknown, reply.Elems[i].Err()
	}
	if err != nil {
		op.Failure, op.Reply = kindOfFailure(err), err.Error()
		return op, reply
	}
	op.Number, op.Reply = reply.Int, QuoteReply(reply)
	if action == history.Create {
		s.group.servedAt.Store(int64(op.Answered))
	}
	return op, reply
}

// insist repeats a read of an audit until it succeeds.
func (s *session) insist(action history.Action, commands ...[]string) (op *history.Op, reply resp.Reply, err error) {
	ctx, cancel := context.WithTimeout(s.ctx, s.patience)
	defer cancel()
	err = local.Poll(ctx, func() error {
		op, reply = s.send(action, 0, commands...)
		if !op.IsDone() {
			return fmt.Errorf("slot %d answers %s", s.group.slot, op.Reply)
		}
		s.load.record(op)
		return nil
	})
	return op, reply, err
}

// auditLists reads lists at one moment, each with one command.
func (s *session) auditLists(commands ...[]string) error {
	op, reply, err := s.insist(history.Audit, commands...)
	if len(commands) == 1 {
		reply = resp.Reply{Elems: []resp.Reply{reply}}
	}
	for _, list := range reply.Elems {
		op.Seen = append(op.Seen, valuesIn(list))
	}
	return err
}

func wholeList(key string) []string { return []string{"LRANGE", key, "0", "-1"} }

// valueIn reads a number, which padding may follow after a space.
func valueIn(reply resp.Reply) int64 {
	if reply.Kind == resp.KindNull {
		return absent
	}
	number, _, _ := strings.Cut(reply.Text, " ")
	value, err := strconv.ParseInt(number, 10, 64)
	if err != nil {
		return garbage
	}
	return value
}

func valuesIn(array resp.Reply) []int64 {
	values := make([]int64, len(array.Elems))
	for i, element := range array.Elems {
		values[i] = valueIn(element)
	}
	return values
}

func kindOfFailure(err error) string {
	if reply, ok := errors.AsType[resp.ReplyError](err); ok {
		code, _, _ := strings.Cut(string(reply), " ")
		return strings.Clone(code)
	}
	if errors.Is(err, os.ErrDeadlineExceeded) || errors.Is(err, context.DeadlineExceeded) {
		return "timeout"
	}
	return "connection"
}

func quoteCommands(commands [][]string) string {
	quoted := make([]string, len(commands))
	for i, args := range commands {
		quoted[i] = quoteWords(len(args), func(i int) string { return args[i] })
	}
	return strings.Join(quoted, "; ")
}

// QuoteReply shortens a reply to a few words.
func QuoteReply(reply resp.Reply) string {
	switch reply.Kind {
	case resp.KindNull:
		return "nil"
	case resp.KindArray:
		return "[" + quoteWords(len(reply.Elems), func(i int) string { return QuoteReply(reply.Elems[i]) }) + "]"
	}
	return strings.Clone(shorten(reply.Text))
}

func quoteWords(count int, word func(int) string) string {
	var words []string
	for i := range min(count, quotedWords) {
		words = append(words, shorten(word(i)))
	}
	if count > quotedWords {
		words = append(words, fmt.Sprintf("and %d more", count-quotedWords))
	}
	return strings.Join(words, " ")
}

func shorten(word string) string {
	if len(word) > quotedWordBytes {
		return fmt.Sprintf("%.12s…(%d bytes)", word, len(word))
	}
	return word
}
