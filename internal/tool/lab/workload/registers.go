package workload

import (
	"cmp"
	"context"
	"slices"
	"sort"
	"time"

	"github.com/anishathalye/porcupine"

	"github.com/sluice/sluice/internal/tool/lab/history"
	"github.com/sluice/sluice/internal/tool/lab/loadgen"
)

const (
	// registerLife is the number of writes after which clients turn to a new
	// register, since the checker's memory is quadratic in one's history.
	registerLife = 1000
	// checkTimeout bounds the search for a linearization of all registers.
	checkTimeout = 2 * time.Minute
)

// registers reads and overwrites a key that the clients share.
var registers = workload{
	name:    "registers",
	clients: []clientKind{{ordinaryTimeout, useRegister}, {ordinaryTimeout, useRegister}},
	audit:   auditRegisters,
	check:   checkRegisters,
}

func (g *group) register() int64 { return g.overwrites.Load() / registerLife }

func useRegister(s *session) {
	if s.random.IntN(2) == 0 {
		s.load.record(s.readRegister())
		return
	}
	register, value := s.group.register(), s.newValue()
	op, _ := s.do(history.Overwrite, value, "SET", s.keyOf("register", register), text(value))
	op.Register = register
	if op.IsDone() {
		s.group.overwrites.Add(1)
	}
}

func (s *session) readRegister() *history.Op {
	register := s.group.register()
	op, reply := s.send(history.Read, 0, []string{"GET", s.keyOf("register", register)})
	op.Register, op.Value = register, valueIn(reply)
	return op
}

// startProbers gives each node a reader that ignores redirects. Only such a one keeps asking a deposed primary.
func (l *Load) startProbers(ctx context.Context) {
	slots := l.options.Slots
	for _, addr := range l.options.Addrs {
		prober := l.newSession(ctx, &registers, slots[0], loadgen.NewPinned(l.options.Dialer, addr, hastyTimeout))
		l.repeat(prober, l.options.Pace*5/2, func(s *session) {
			s.group = l.groups[slots[s.random.IntN(len(slots))]]
			if op := s.readRegister(); op.IsDone() {
				l.record(op)
			}
		})
	}
}

func auditRegisters(s *session, _ []*history.Op) error {
	for register := range s.group.register() + 1 {
		op, reply, err := s.insist(history.Read, []string{"GET", s.keyOf("register", register)})
		if err != nil {
			return err
		}
		op.Register, op.Value = register, valueIn(reply)
	}
	return nil
}

// registerModel takes an operation as its input. A read carries its result.
var registerModel = porcupine.Model{
	Init: func() any { return absent },
	Step: func(state, input, _ any) (bool, any) {
		op := input.(*history.Op)
		if op.IsWrite() {
			return true, op.Value
		}
		return state == op.Value, state
	},
}

func checkRegisters(c *checker) {
	byRegister := map[int64][]*history.Op{}
	for _, op := range c.ops {
		byRegister[op.Register] = append(byRegister[op.Register], op)
	}
	for _, ops := range byRegister {
		for _, demanded := range c.withoutDestroyed(certain(ops)) {
			c.checkRegister(demanded)
		}
	}
}

// withoutDestroyed returns the histories that must be linearizable although some writes
// were destroyed: all before the first loss, and all but those writes and their reads.
func (c *checker) withoutDestroyed(ops []*history.Op) [][]*history.Op {
	destroyed := map[int64]bool{}
	var firstLoss time.Duration
	for _, write := range withAction(ops, history.Overwrite) {
		if excuse, from := c.excuse(write); excuse != NoExcuse {
			destroyed[write.Value] = true
			firstLoss = min(cmp.Or(firstLoss, from), from)
		}
	}
	if len(destroyed) == 0 {
		return [][]*history.Op{ops}
	}
	return [][]*history.Op{
		slices.DeleteFunc(slices.Clone(ops), func(op *history.Op) bool { return op.Sent > firstLoss || !op.IsWrite() && op.Answered > firstLoss }),
		slices.DeleteFunc(slices.Clone(ops), func(op *history.Op) bool { return destroyed[op.Value] }),
	}
}

func (c *checker) checkRegister(ops []*history.Op) {
	if c.findStale(ops) {
		c.Linearizable = new(false)
	}
	if c.Linearizable != nil && !*c.Linearizable {
		return
	}
	calls := make([]porcupine.Operation, len(ops))
	for i, op := range ops {
		calls[i] = porcupine.Operation{Input: op, Call: int64(op.Sent), Return: int64(op.Answered)}
	}
	switch porcupine.CheckOperationsTimeout(registerModel, calls, max(time.Until(c.deadline), time.Millisecond)) {
	case porcupine.Unknown:
		c.Linearizable = nil
	case porcupine.Illegal:
		c.Linearizable = new(false)
		c.report(history.NotLinearizable, "No order of the commands on the register in slot "+text(int64(c.slot))+" explains what its clients read.")
	}
}

// certain returns the operations of a register that are known to have run.
//
// A write of unknown outcome could take effect at any later time, and a few
// dozen of those would make the search explode. But values are unique: if no
// read saw it, it can be left out, and if one did, it ran before that read ended.
func certain(ops []*history.Op) (known []*history.Op) {
	firstSeen := map[int64]time.Duration{}
	for _, op := range ops {
		if at, seen := firstSeen[op.Value]; !op.IsWrite() && op.IsDone() && (!seen || op.Answered < at) {
			firstSeen[op.Value] = op.Answered
		}
	}
	for _, op := range ops {
		if at, seen := firstSeen[op.Value]; op.IsWrite() && op.Outcome == loadgen.Unknown && seen {
			ran := *op
			ran.Answered = max(at, op.Sent)
			known = append(known, &ran)
		} else if op.IsDone() {
			known = append(known, op)
		}
	}
	return known
}

// findStale reports reads of a value that had surely been replaced before they began.
func (c *checker) findStale(ops []*history.Op) (found bool) {
	writes := withAction(ops, history.Overwrite)
	slices.SortFunc(writes, func(a, b *history.Op) int { return cmp.Compare(a.Answered, b.Answered) })
	writtenBy := map[int64]time.Duration{absent: -1}
	lastSent := make([]*history.Op, len(writes)) // among writes[:i+1]
	for i, write := range writes {
		writtenBy[write.Value] = write.Answered
		lastSent[i] = write
		if i > 0 && lastSent[i-1].Sent > write.Sent {
			lastSent[i] = lastSent[i-1]
		}
	}
	for _, read := range withAction(ops, history.Read) {
		at, written := writtenBy[read.Value]
		earlier := sort.Search(len(writes), func(i int) bool { return writes[i].Answered >= read.Sent })
		if written && earlier > 0 && lastSent[earlier-1].Sent > at {
			found = true
			c.StaleReads++
			c.report(history.NotLinearizable, "A read returned a value that had been replaced before it began.", lastSent[earlier-1], read)
		}
	}
	return found
}
