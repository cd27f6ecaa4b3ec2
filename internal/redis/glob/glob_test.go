package glob

import (
	"regexp"
	"strings"
	"testing"

	"pgregory.net/rapid"
)

func TestMatch(t *testing.T) {
	for _, c := range []struct {
		pattern, subject string
		want             bool
	}{
		{"", "", true},
		{"", "a", false},
		{"*", "", false},
		{"a**", "a", true},
		{"user:*:name", "user:1:2:name", true},
		{"?", "\xff", true},
		{"?", "\u00e9", false},
		{"a*b", "a\x00/\nb", true},
		{"A", "a", false},
		{"[z-a]", "m", true},
		{"[^a-c]", "b", false},
		{"[^]", "x", true},
		{"[]", "]", false},
		{`[\]]`, "]", true},
		{"[ab", "b", true},
		{"[", "[", false},
		{"[a-]", "^", true}, // the range from ] to a, in a class that never closes
		{`\*`, "*", true},
		{`\*`, "a", false},
		{`a\`, `a\`, true},
	} {
		if got := Match(c.pattern, []byte(c.subject)); got != c.want {
			t.Errorf("Match(%q, %q) = %v", c.pattern, c.subject, got)
		}
	}
	if !MatchFold("MAX[A-Z]*y", "maxmemorY") || MatchFold("\xc9", "\xe9") {
		t.Error("MatchFold must fold ASCII and nothing else")
	}
	if !MatchesAll("*") || MatchesAll("**") {
		t.Error("MatchesAll must pick the lone star")
	}
}

// A matcher that backtracks into every star would not finish this.
func TestManyStarsFinish(t *testing.T) {
	if Match(strings.Repeat("a*", 5000)+"b", strings.Repeat("a", 20000)) {
		t.Error("matched without a b")
	}
}

func TestAgreesWithRegexp(t *testing.T) {
	elements := [][2]string{{"a", "a"}, {"b", "b"}, {"*", ".*"}, {"?", "."}, {`\*`, `\*`}, {"[ab]", "[ab]"}, {"[^a]", "[^a]"}, {"[c-b]", "[b-c]"}}
	rapid.Check(t, func(t *rapid.T) {
		var pattern, expression string
		for _, e := range rapid.SliceOfN(rapid.SampledFrom(elements), 0, 6).Draw(t, "pattern") {
			pattern, expression = pattern+e[0], expression+e[1]
		}
		model := regexp.MustCompile("^" + expression + "$")
		for _, subject := range rapid.SliceOfN(rapid.StringMatching(`[abc*]{1,7}`), 30, 30).Draw(t, "subjects") {
			if got := Match(pattern, subject); got != model.MatchString(subject) {
				t.Fatalf("Match(%q, %q) = %v", pattern, subject, got)
			}
		}
	})
}
