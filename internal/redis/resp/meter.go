package resp

import "time"

// CommandBytes returns the length of a request as an array of bulk strings.
func CommandBytes(args [][]byte) int {
	length := headerBytes(len(args))
	for _, arg := range args {
		length += headerBytes(len(arg)) + len(arg) + len("\r\n")
	}
	return length
}

func headerBytes(n int) int {
	length := len("$0\r\n")
	for ; n >= 10; n /= 10 {
		length++
	}
	return length
}

// BytesSince returns how much has been written since m, apart from what is deferred or sent.
func (w *Writer) BytesSince(m Mark) int {
	if m.epoch != w.epoch {
		return len(w.buf)
	}
	return len(w.buf) - m.length
}

// Meter has each reply that was deferred since m report its length, and the time that
// it took apart from waiting for the reader.
func (w *Writer) Meter(m Mark, report func(bytes int64, took time.Duration)) {
	if m.epoch != w.epoch {
		m.deferred = 0
	}
	for i := m.deferred; i < len(w.deferred); i++ {
		produce := w.deferred[i].produce
		w.deferred[i].produce = func(w *Writer) error {
			start, before, waited := time.Now(), w.spilledBytes+int64(len(w.buf)), w.spillTime
			err := produce(w)
			report(max(0, w.spilledBytes+int64(len(w.buf))-before), time.Since(start)-(w.spillTime-waited))
			return err
		}
	}
}
