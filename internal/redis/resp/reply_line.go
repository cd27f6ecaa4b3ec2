package resp

import (
	"bufio"
	"strings"
)

// ReadReplyLine reads the first line of a reply, past the newlines with which a busy primary
// shows that it is alive. An error reply is a ReplyError.
func ReadReplyLine(in *bufio.Reader) (string, error) {
	for {
		raw, err := in.ReadSlice('\n')
		if err != nil {
			return "", err
		}
		line := strings.TrimRight(string(raw), "\r\n")
		if text, failed := strings.CutPrefix(line, "-"); failed {
			return "", ReplyError(text)
		}
		if line != "" {
			return line, nil
		}
	}
}
