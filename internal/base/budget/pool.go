package budget

import "sync/atomic"

// Pool totals the memory that the jobs of one kind have, so that they can share a limit.
// It is safe for concurrent use, and the zero value is empty.
type Pool struct{ lentBytes atomic.Int64 }

// Loan is one job's part of a Pool. It belongs to one goroutine at a time.
type Loan struct {
	pool      *Pool
	sizeBytes int64
}

// NewLoan returns a loan of no bytes.
func (p *Pool) NewLoan() Loan { return Loan{pool: p} }

// LentBytes returns the sum of the pool's loans.
func (p *Pool) LentBytes() int64 { return p.lentBytes.Load() }

// Resize reports false, and changes nothing, if growth would take the pool past limitBytes.
func (l *Loan) Resize(sizeBytes, limitBytes int64) bool {
	change := sizeBytes - l.sizeBytes
	for change != 0 {
		lent := l.pool.lentBytes.Load()
		if change > 0 && lent+change > limitBytes {
			return false
		}
		if l.pool.lentBytes.CompareAndSwap(lent, lent+change) {
			break
		}
	}
	l.sizeBytes = sizeBytes
	return true
}

// Return gives all of the loan back. It may then be used again.
func (l *Loan) Return() {
	if l.sizeBytes != 0 {
		l.Resize(0, 0)
	}
}
