package workload

import (
	"slices"

	"github.com/sluice/sluice/internal/tool/lab/history"
)

// transfers moves amounts between two accounts and notes each in a journal, all in one
// transaction or script. Its audit sees the two balances, and then the journal.
var transfers = workload{
	name:    "transfers",
	clients: []clientKind{{ordinaryTimeout, transferInTransaction}, {ordinaryTimeout, transferInScript}, {ordinaryTimeout, readBalances}},
	audit: func(s *session, _ []*history.Op) error {
		return s.auditLists(s.balances(), wholeList(s.key("journal")))
	},
	check: checkTransfers,
}

const transferScript = `redis.call('DECRBY', KEYS[1], ARGV[1])
redis.call('INCRBY', KEYS[2], ARGV[1])
return redis.call('RPUSH', KEYS[3], ARGV[2])`

// A transfer's amount is its value, so the journal tells what the balances must be.
func transferInTransaction(s *session) {
	value := s.newValue()
	s.doAll(history.Transfer, value,
		[]string{"DECRBY", s.key("payer"), text(value)},
		[]string{"INCRBY", s.key("payee"), text(value)},
		[]string{"RPUSH", s.key("journal"), text(value)})
}

func transferInScript(s *session) {
	value := s.newValue()
	s.do(history.Transfer, value, "EVAL", transferScript, "3", s.key("payer"), s.key("payee"), s.key("journal"), text(value), text(value))
}

func (s *session) balances() []string { return []string{"MGET", s.key("payer"), s.key("payee")} }

func readBalances(s *session) {
	op, reply := s.do(history.ReadBalances, 0, s.balances()...)
	op.Seen = [][]int64{valuesIn(reply)}
}

func checkTransfers(c *checker) {
	const text = "A transaction or a script took effect in part."
	audit := c.lastAudit()
	if audit != nil {
		c.expectEachOnce(c.of(history.Transfer), audit, audit.Seen[1])
	}
	if c.scattered() {
		return
	}
	for _, read := range c.of(history.ReadBalances) {
		if read.IsDone() && sum(read.Seen[0]) != 0 {
			c.report(history.NotWhole, text, read)
		}
	}
	if audit == nil {
		return
	}
	if balances, paid := audit.Seen[0], sum(audit.Seen[1]); !slices.Equal(balances, []int64{-paid, paid}) {
		c.report(history.NotWhole, text, showing(audit, "the balances are %v, and the journal adds up to %d", balances, paid))
	}
}

func sum(values []int64) (total int64) {
	for _, value := range values {
		total += value
	}
	return total
}
