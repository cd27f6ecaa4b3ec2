package resp

import (
	"fmt"
	"testing"
)

func TestPeekFindsFirstArgumentsAndSurvivesAnyCut(t *testing.T) {
	data := AppendCommandStrings(AppendCommandStrings(AppendCommandStrings(nil, "SET", "a", "1"), "PING"), "GET", "b")
	args, passed := PeekFirstArgs(make([][]byte, 0, 8), append(data, "*2\r\n$3\r\nGET\r\n$9999999999999999999999\r\n"...))
	if got := fmt.Sprintf("%s", args); got != "[a b]" || passed != len(data) {
		t.Errorf("got %s after %d of %d bytes", got, passed, len(data))
	}
	for cut := range data {
		if args, passed := PeekFirstArgs(make([][]byte, 0, 8), data[:cut]); len(args) > 1 || passed > cut {
			t.Errorf("cut at %d: got %s after %d bytes", cut, args, passed)
		}
	}
}
