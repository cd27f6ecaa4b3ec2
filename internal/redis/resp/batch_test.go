package resp

import (
	"bytes"
	"slices"
	"strings"
	"testing"
)

// splitLikeTheParser returns how many requests Split found, having checked each.
func splitLikeTheParser(t *testing.T, input []byte) int {
	t.Helper()
	var parser Parser
	requests := new(Batch).Split(input)
	for _, got := range requests {
		args, length, err := parser.Next(input)
		if err != nil || length != got.Length || !slices.EqualFunc(args, got.Args, bytes.Equal) {
			t.Fatalf("%q was split as %q of %d bytes, but parsed as %q of %d: %v", input, got.Args, got.Length, args, length, err)
		}
		input = input[length:]
	}
	return len(requests)
}

func TestSplitFindsEveryWholeRequestAtAnyCut(t *testing.T) {
	var input []byte
	var ends []int
	for _, length := range []int{0, 1, 10, 100, 1000} {
		input = AppendCommandStrings(input, "SET", "key", strings.Repeat("7", length))
		ends = append(ends, len(input))
	}
	for cut := range len(input) + 1 {
		want, _ := slices.BinarySearch(ends, cut+1)
		if got := splitLikeTheParser(t, input[:cut]); got != want {
			t.Fatalf("cut at %d: %d requests, want %d", cut, got, want)
		}
	}
}

func TestSplitStopsWhenFull(t *testing.T) {
	for _, argCount := range []int{1, 100, maxBatchArgs + 1} {
		input := bytes.Repeat(AppendCommandStrings(nil, make([]string, argCount)...), 2*MaxBatchRequests)
		if got, want := splitLikeTheParser(t, input), min(MaxBatchRequests, maxBatchArgs/argCount); got != want {
			t.Errorf("%d requests of %d arguments, want %d", got, argCount, want)
		}
	}
}

func FuzzPipelines(f *testing.F) {
	for _, c := range requestCases {
		f.Add([]byte("*1\r\n$4\r\nPING\r\n" + c.input))
	}
	for _, odd := range []string{"*01\r\n$1\r\na\r\n", "*1\r\n$01\r\na\r\n", "*1\r\n$\r\n\r\n", "*1\r\n$1\r\nabc", "*1\r\n$1\n\ra\r\n"} {
		f.Add([]byte(odd))
	}
	f.Fuzz(func(t *testing.T, input []byte) { splitLikeTheParser(t, input) })
}
