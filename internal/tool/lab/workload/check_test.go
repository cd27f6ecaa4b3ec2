package workload

import (
	"slices"
	"testing"
	"time"

	"github.com/sluice/sluice/internal/tool/lab/history"
	"github.com/sluice/sluice/internal/tool/lab/loadgen"
)

type (
	op    = history.Op
	kinds = []history.Kind
)

// A case's operations run one after the other, unless they have times of their own.
type testCase struct {
	ops    []op
	faults Faults
	want   kinds
}

func runCases(t *testing.T, w *workload, cases map[string]testCase) {
	t.Helper()
	for name, test := range cases {
		var got kinds
		for _, finding := range Check(historyOf(w, test.ops), test.faults).Findings {
			got = append(got, finding.Kind)
		}
		if !slices.Equal(got, test.want) {
			t.Errorf("%s: found %v, want %v", name, got, test.want)
		}
	}
}

func historyOf(w *workload, planted []op) (ops []*op) {
	for i, next := range planted {
		next.Workload = w.name
		if next.Answered == 0 {
			next.Sent, next.Answered = time.Duration(10*i+10), time.Duration(10*i+11)
		}
		ops = append(ops, &next)
	}
	return ops
}

func done(action history.Action, value, number int64) op {
	return op{Action: action, Value: value, Number: number, Outcome: loadgen.Done}
}

func unanswered(action history.Action, value int64) op {
	return op{Action: action, Value: value, Outcome: loadgen.Unknown}
}

func refused(action history.Action, value int64) op {
	return op{Action: action, Value: value, Outcome: loadgen.Refused}
}

func seeing(o op, lists ...[]int64) op {
	o.Seen = lists
	return o
}

func audit(lists ...[]int64) op { return seeing(done(history.Audit, 0, 0), lists...) }

func during(sent, answered time.Duration, o op) op {
	o.Sent, o.Answered = sent, answered
	return o
}

func values(list ...int64) []int64 { return list }

// destroyed is a fault at one time, which excuses the writes in a span before it.
type destroyed struct {
	from, at time.Duration
	excuse   Excuse
}

func (d destroyed) Excuse(write *op) (Excuse, time.Duration) {
	if d.from <= write.Answered && write.Sent <= d.at {
		return d.excuse, d.at
	}
	return NoExcuse, 0
}

func (destroyed) Scattered(int) bool { return false }

var lost, cameBack = kinds{history.LostWrite}, kinds{history.CameBack}

func TestKeys(t *testing.T) {
	one, two := done(history.Create, 1, 0), done(history.Create, 2, 0)
	found := func(list ...int64) op { return audit(values(1, 2), list) }
	runCases(t, &deletes, map[string]testCase{
		"kept":                    {ops: []op{one, two, found(1, 2)}},
		"lost":                    {ops: []op{one, two, found(1, absent)}, want: lost},
		"unanswered, either way":  {ops: []op{unanswered(history.Create, 1), unanswered(history.Create, 2), found(1, absent)}},
		"refused but applied":     {ops: []op{one, refused(history.Create, 2), found(1, 2)}, want: kinds{history.RefusedApplied}},
		"deleted":                 {ops: []op{one, two, done(history.Delete, 2, 1), found(1, absent)}},
		"back after its deletion": {ops: []op{one, two, done(history.Delete, 2, 1), found(1, 2)}, want: cameBack},
		"gone before it":          {ops: []op{one, two, done(history.Delete, 2, 0), found(1, absent)}, want: lost},
		"deletion unanswered":     {ops: []op{one, two, unanswered(history.Delete, 1), unanswered(history.Delete, 2), found(1, absent)}},
		"deletion refused":        {ops: []op{one, two, refused(history.Delete, 2), found(1, absent)}, want: lost},

		"lost with every copy":     {ops: []op{one, two, found(1, absent)}, faults: destroyed{20, 25, Excused}},
		"and nobody was told":      {ops: []op{one, two, found(1, absent)}, faults: destroyed{20, 25, Unreported}, want: kinds{history.UnreportedLoss}},
		"more lost than destroyed": {ops: []op{one, two, found(absent, absent)}, faults: destroyed{20, 25, Excused}, want: lost},
		"lost before the fault":    {ops: []op{one, two, done(history.Delete, 2, 0), found(1, absent)}, faults: destroyed{0, 35, Excused}, want: lost},
	})
}

func TestLossesAreCounted(t *testing.T) {
	ops := historyOf(&keys, []op{done(history.Create, 1, 0), done(history.Create, 2, 0), done(history.Create, 3, 0), audit(values(1, 2, 3), nil)})
	outcome := Check(ops, destroyed{30, 35, Excused})
	finding := outcome.Findings[0]
	if outcome.Lost != 2 || outcome.Excused != 1 || finding.Cases != 2 || finding.Proof[0].Value != 1 || finding.Proof[1].Reply != "1 is not there" {
		t.Errorf("got %+v", outcome)
	}
}

func TestExpiry(t *testing.T) {
	brief := done(history.Expire, 1, 0)
	runCases(t, &expiry, map[string]testCase{
		"expired":       {ops: []op{brief, done(history.ReadExpired, 1, 0)}},
		"outlived":      {ops: []op{brief, done(history.ReadExpired, 1, 1)}, want: cameBack},
		"expired early": {ops: []op{done(history.Create, 1, 0), audit(values(1), nil)}, want: lost},
	})
}

func TestLists(t *testing.T) {
	one, two := done(history.Append, 1, 1), done(history.Append, 2, 2)
	runCases(t, &lists, map[string]testCase{
		"in order":      {ops: []op{one, two, audit(values(1, 2))}},
		"overlapping":   {ops: []op{during(1, 5, done(history.Append, 1, 2)), during(2, 4, done(history.Append, 2, 1)), audit(values(2, 1))}},
		"applied late":  {ops: []op{unanswered(history.Append, 1), done(history.Append, 2, 1), audit(values(2, 1))}},
		"lost":          {ops: []op{one, two, audit(values(2))}, want: lost},
		"twice":         {ops: []op{one, two, audit(values(1, 2, 2))}, want: kinds{history.AppliedTwice, history.OutOfOrder}},
		"swapped":       {ops: []op{one, two, audit(values(2, 1))}, want: kinds{history.OutOfOrder}},
		"slipped under": {ops: []op{unanswered(history.Append, 1), done(history.Append, 2, 1), audit(values(1, 2))}, want: kinds{history.OutOfOrder}},
		"foreign":       {ops: []op{one, audit(values(1, 7))}, want: kinds{history.NotWhole}},
		"rolled back":   {ops: []op{one, two, done(history.Append, 3, 2), audit(values(1, 3))}, faults: destroyed{20, 25, Excused}},
		"lost early, which a later loss must not hide": {
			ops: []op{one, done(history.Append, 2, 1), audit(nil)}, faults: destroyed{0, 25, Excused}, want: lost,
		},
	})
}

func TestCounters(t *testing.T) {
	to := func(n int64) op { return done(history.Increment, 0, n) }
	is := func(n int64) op { return done(history.Audit, 0, n) }
	runCases(t, &counters, map[string]testCase{
		"counted":         {ops: []op{to(1), unanswered(history.Increment, 0), to(3), is(3)}},
		"one never ran":   {ops: []op{to(1), unanswered(history.Increment, 0), to(2), is(2)}},
		"begun again":     {ops: []op{to(1), to(2), to(1), is(3)}, want: lost},
		"short":           {ops: []op{to(1), to(2), is(1)}, want: lost},
		"twice":           {ops: []op{to(1), refused(history.Increment, 0), is(2)}, want: kinds{history.AppliedTwice}},
		"rolled back":     {ops: []op{to(1), to(2), to(2), is(2)}, faults: destroyed{20, 25, Excused}},
		"rolled back far": {ops: []op{to(1), to(2), to(1), is(1)}, faults: destroyed{20, 25, Excused}, want: lost},
	})
}

func TestTransfers(t *testing.T) {
	three, four, torn := done(history.Transfer, 3, 1), unanswered(history.Transfer, 4), kinds{history.NotWhole}
	runCases(t, &transfers, map[string]testCase{
		"whole":              {ops: []op{three, four, audit(values(-7, 7), values(3, 4))}},
		"half":               {ops: []op{three, four, audit(values(-7, 3), values(3))}, want: torn},
		"not in the journal": {ops: []op{three, four, audit(values(-7, 7), values(3))}, want: torn},
		"seen half done":     {ops: []op{three, seeing(done(history.ReadBalances, 0, 0), values(-3, 0)), audit(values(-3, 3), values(3))}, want: torn},
		"lost whole":         {ops: []op{three, audit(values(0, 0), nil)}, want: lost},
		"no loss excuses it": {ops: []op{three, audit(values(-3, 0), nil)}, faults: destroyed{0, 15, Excused}, want: torn},
	})
}

func TestQueues(t *testing.T) {
	job, take := done(history.Enqueue, 1, 1), done(history.Dequeue, 1, 0)
	runCases(t, &queues, map[string]testCase{
		"taken":            {ops: []op{job, take, done(history.Dequeue, absent, 0), audit(values(1), nil)}},
		"taken unanswered": {ops: []op{job, unanswered(history.Dequeue, 0), audit(values(1), nil)}},
		"vanished":         {ops: []op{job, unanswered(history.Dequeue, 0), audit(nil, nil)}, want: lost},
		"taken twice":      {ops: []op{job, take, take, audit(values(1), nil)}, want: cameBack},
		"back in line":     {ops: []op{job, take, audit(nil, values(1))}, want: lost},
		"in both lists":    {ops: []op{job, take, audit(values(1), values(1))}, want: kinds{history.AppliedTwice}},
	})
}

func TestStreams(t *testing.T) {
	entry, deliver, confirm := done(history.Publish, 1, 0), done(history.Deliver, 1, 0), done(history.Confirm, 1, 1)
	runCases(t, &streams, map[string]testCase{
		"confirmed":       {ops: []op{entry, deliver, confirm, audit(values(1), nil)}},
		"pending":         {ops: []op{entry, deliver, audit(values(1), values(1))}},
		"entry lost":      {ops: []op{entry, audit(nil, nil)}, want: lost},
		"delivery lost":   {ops: []op{entry, deliver, audit(values(1), nil)}, want: lost},
		"delivered twice": {ops: []op{entry, deliver, deliver, audit(values(1), values(1))}, want: cameBack},
		"pending again":   {ops: []op{entry, deliver, confirm, audit(values(1), values(1))}, want: cameBack},
	})
}

func TestBigKeys(t *testing.T) {
	build := seeing(done(history.Build, 1, 100), values(100, int64(BigPush)))
	length := func(n int64) op { return done(history.Audit, 1, n) }
	runCases(t, &big, map[string]testCase{
		"whole":              {ops: []op{build, length(100)}},
		"lost":               {ops: []op{build, length(0)}, want: lost},
		"half, with a fault": {ops: []op{build, length(40)}, faults: destroyed{0, 15, Excused}, want: kinds{history.NotWhole}},
		"back":               {ops: []op{build, done(history.Demolish, 1, 1), length(100)}, want: cameBack},
		"growth lost":        {ops: []op{done(history.Grow, 5, 1), audit(nil)}, want: lost},
	})
}

func TestMixed(t *testing.T) {
	failed := func(code string) op {
		return op{Action: history.Other, Outcome: loadgen.Unknown, Failure: code, Reply: code}
	}
	runCases(t, &mixed, map[string]testCase{
		"explained":   {ops: []op{failed("timeout"), failed("MISCONF"), failed("NOGROUP")}},
		"unexplained": {ops: []op{failed("WRONGTYPE")}, want: kinds{history.UnexpectedError}},
	})
}

func TestRegisters(t *testing.T) {
	set := func(value int64, sent, answered time.Duration) op {
		return during(sent, answered, done(history.Overwrite, value, 0))
	}
	get := func(value int64, sent, answered time.Duration) op {
		return during(sent, answered, done(history.Read, value, 0))
	}
	open := during(10, 11, unanswered(history.Overwrite, 9))
	for name, test := range map[string]struct {
		ops    []op
		faults Faults
		stale  int
		want   bool
	}{
		"in order":                    {[]op{get(absent, 0, 1), set(1, 2, 3), get(1, 4, 5)}, nil, 0, true},
		"old value during a write":    {[]op{set(1, 0, 1), set(2, 2, 9), get(1, 3, 4)}, nil, 0, true},
		"overlapping writes":          {[]op{set(1, 0, 5), set(2, 1, 6), get(1, 7, 8)}, nil, 0, true},
		"old value after a write":     {[]op{set(1, 0, 1), set(2, 2, 3), get(1, 4, 5), get(1, 6, 7)}, nil, 2, false},
		"wiped":                       {[]op{set(1, 0, 1), get(absent, 2, 3)}, nil, 1, false},
		"new value, then old":         {[]op{set(1, 0, 1), set(2, 2, 9), get(2, 3, 4), get(1, 5, 6)}, nil, 0, false},
		"unanswered, never applied":   {[]op{set(1, 0, 1), open, get(1, 20, 21)}, nil, 0, true},
		"unanswered, applied late":    {[]op{open, set(1, 20, 21), get(1, 22, 23), get(9, 30, 31)}, nil, 0, true},
		"unanswered, seen, undone":    {[]op{set(1, 0, 1), open, get(9, 20, 21), get(1, 22, 23)}, nil, 1, false},
		"seen before it was sent":     {[]op{get(9, 0, 1), open}, nil, 0, false},
		"refused but seen":            {[]op{during(0, 1, refused(history.Overwrite, 9)), get(9, 2, 3)}, nil, 0, false},
		"a value that nobody wrote":   {[]op{get(garbage, 0, 1)}, nil, 0, false},
		"a failed read shows nothing": {[]op{set(1, 0, 1), during(2, 3, unanswered(history.Read, absent))}, nil, 0, true},

		"rolled back":           {[]op{set(1, 0, 1), set(2, 2, 3), get(2, 4, 5), get(1, 8, 9)}, destroyed{2, 6, Excused}, 0, true},
		"rolled back too far":   {[]op{set(1, 0, 1), set(2, 2, 3), get(absent, 8, 9)}, destroyed{2, 6, Excused}, 1, false},
		"stale before the loss": {[]op{set(1, 0, 1), set(2, 2, 3), get(1, 4, 5)}, destroyed{2, 6, Excused}, 1, false},
	} {
		got := Check(historyOf(&registers, test.ops), test.faults)
		if *got.Linearizable != test.want || got.StaleReads != test.stale || got.Findings.Has(history.NotLinearizable) == test.want {
			t.Errorf("%s: linearizable %v with %d stale reads and %v", name, *got.Linearizable, got.StaleReads, got.Findings)
		}
	}
}
