package server

// portableReadBytes is the size of a TLS record.
const portableReadBytes = 16 << 10

// portableTransport works on any net.Conn. A second goroutine does the blocking
// reads, and all output goes through the sender.
type portableTransport struct {
	conn    *Conn
	results chan readResult // the reader lends its buffer here,
	resume  chan struct{}   // and reads again when it hears from here
	current readResult
}

type readResult struct {
	data []byte
	err  error
}

func newPortableTransport(c *Conn) *portableTransport {
	return &portableTransport{conn: c, results: make(chan readResult, 1), resume: make(chan struct{}, 1)}
}

func (t *portableTransport) run() {
	go t.readUntilStopped()
	defer t.stopReader()
	for !t.conn.step() {
		<-t.conn.wake
	}
}

func (t *portableTransport) readUntilStopped() {
	defer close(t.results)
	buffer := make([]byte, portableReadBytes)
	for {
		n, err := t.conn.stream.Read(buffer)
		t.results <- readResult{buffer[:n], err}
		t.conn.signal()
		if _, more := <-t.resume; !more || err != nil {
			return
		}
	}
}

// stopReader keeps what the reader had in hand, for a hijacker.
func (t *portableTransport) stopReader() {
	c := t.conn
	_ = c.socket.SetReadDeadline(longAgo)
	close(t.resume)
	for more := true; more; t.current, more = <-t.results {
		for data := t.current.data; len(data) > 0; {
			n := copy(c.ahead.Space(0), data)
			c.ahead.Commit(n)
			data = data[n:]
		}
	}
}

func (t *portableTransport) read(p []byte) (n int, drained bool, err error) {
	if len(t.current.data) == 0 {
		select {
		case t.current = <-t.results:
		default:
			return 0, true, nil
		}
	}
	n = copy(p, t.current.data)
	if t.current.data = t.current.data[n:]; len(t.current.data) > 0 {
		return n, false, nil
	}
	if t.current.err == nil {
		t.resume <- struct{}{}
	}
	return n, true, t.current.err
}

func (t *portableTransport) write([]byte) (int, error) { return 0, nil }

// signalInput covers input that has already arrived; the reader always signals the rest.
func (t *portableTransport) signalInput(on bool) {
	if on {
		t.conn.signal()
	}
}
