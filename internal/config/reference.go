package config

import (
	"fmt"
	"slices"
	"strings"
)

// Help lists the options that have an effect, for --help.
func Help() string {
	var out strings.Builder
	for _, a := range Default().areas() {
		options := a.ofClass(classActive)
		if len(options) > 0 {
			fmt.Fprintf(&out, "\n%s:\n", a.title)
		}
		for _, o := range options {
			fmt.Fprintf(&out, "  --%s <%s>", o.name, o.syntax)
			if o.initial != "" {
				fmt.Fprintf(&out, "  (default: %s)", o.initial)
			}
			fmt.Fprintf(&out, "\n        %s\n", strings.ReplaceAll(o.doc, "`", ""))
		}
	}
	return out.String()
}

// Complete returns what may follow the argument previous on a command line, for
// shell completion: its values if it is an option with fixed choices, else the
// option names if partial starts as one does.
func Complete(previous, partial string) []string {
	var words []string
	if name, isName := strings.CutPrefix(previous, "--"); isName && defaultOptions()[name] != nil {
		if syntax := defaultOptions()[name].syntax; strings.Contains(syntax, "|") {
			words = strings.Split(syntax, "|")
		}
	} else if strings.HasPrefix(partial, "-") {
		for _, a := range Default().areas() {
			for _, o := range a.ofClass(classActive) {
				words = append(words, "--"+o.name)
			}
		}
	}
	return slices.DeleteFunc(words, func(word string) bool { return !strings.HasPrefix(word, partial) })
}

func (a area) ofClass(c class) []option {
	return slices.DeleteFunc(slices.Clone(a.options), func(o option) bool { return o.class != c })
}
