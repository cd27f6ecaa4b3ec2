package config

import (
	"flag"
	"fmt"
	"os"
	"slices"
	"strings"
	"testing"
)

var update = flag.Bool("update", false, "write the option tables of docs/reference/options.md")

const (
	referencePath   = "../../docs/reference/options.md"
	referenceMarker = "<!-- The rest of this page is written by: go generate ./internal/config -->\n"
)

func TestReferenceIsCurrent(t *testing.T) {
	page, err := os.ReadFile(referencePath)
	must(t, err)
	prose, tables, found := strings.Cut(string(page), referenceMarker)
	if !found {
		t.Fatalf("%s lacks the line %s", referencePath, referenceMarker)
	}
	if *update {
		must(t, os.WriteFile(referencePath, []byte(prose+referenceMarker+referenceTables()), 0o644))
	} else if tables != referenceTables() {
		t.Fatal("docs/reference/options.md is out of date; run go generate ./internal/config")
	}
}

func referenceTables() string {
	var out strings.Builder
	var all area
	for _, a := range Default().areas() {
		all.options = append(all.options, a.options...)
		options := a.ofClass(classActive)
		if len(options) > 0 {
			fmt.Fprintf(&out, "\n## %s\n\n| Option | Value | Default | Meaning |\n|---|---|---|---|\n", a.title)
		}
		for _, o := range options {
			initial := ""
			if o.initial != "" {
				initial = "`" + o.initial + "`"
			}
			fmt.Fprintf(&out, "| %s | %s | %s | %s |\n", namesOf(o), strings.ReplaceAll(o.syntax, "|", ", "), initial, meaningOf(o))
		}
	}
	out.WriteString("\n## Directives that stop the start\n\nIgnoring these would leave a node less protected than its file says. Only the value that turns one off is accepted.\n")
	writeByReason(&out, all.ofClass(classRefused))
	out.WriteString("\n## Directives with no effect\n\nEach gives one warning. CONFIG GET, SET and REWRITE still carry its value.\n")
	writeByReason(&out, all.ofClass(classNoEffect))
	return out.String()
}

func namesOf(o option) string {
	return "`" + strings.Join(append([]string{o.name}, o.aliases...), "`, `") + "`"
}

func meaningOf(o option) string {
	meaning := o.doc
	if o.isFixed {
		meaning += " *Fixed.*"
	}
	if o.isProtected {
		meaning += " *Protected.*"
	}
	if o.isSecret {
		meaning += " *Secret.*"
	}
	return meaning
}

func writeByReason(out *strings.Builder, options []option) {
	var reasons []string
	names := map[string][]string{}
	for _, o := range options {
		if names[o.reason] == nil {
			reasons = append(reasons, o.reason)
		}
		names[o.reason] = append(names[o.reason], namesOf(o))
	}
	out.WriteString("\n| Directives | Why |\n|---|---|\n")
	for _, reason := range reasons {
		fmt.Fprintf(out, "| %s | %s |\n", strings.Join(names[reason], ", "), reason)
	}
}

func TestTableIsWellFormed(t *testing.T) {
	seen := map[string]bool{}
	for _, a := range Default().areas() {
		for _, o := range a.options {
			for _, name := range append([]string{o.name}, o.aliases...) {
				if seen[name] || name != strings.ToLower(name) {
					t.Errorf("%s is listed twice, or is not in lower case", name)
				}
				seen[name] = true
			}
			if o.class == classActive && o.doc == "" {
				t.Errorf("%s has no description", o.name)
			}
			if _, err := o.admit(); err != nil {
				t.Errorf("the default of %s is refused: %v", o.name, err)
			}
			if inHelp := strings.Contains(Help(), "--"+o.name+" <"); inHelp != (o.class == classActive) {
				t.Errorf("%s of class %d: in the help = %v", o.name, o.class, inHelp)
			}
		}
	}
}

func TestComplete(t *testing.T) {
	for _, c := range []struct{ previous, partial, want string }{
		{"", "--appendf", "--appendfilename --appendfsync"},
		{"--appendfsync", "", "everysec always no"},
		{"--appendonly", "y", "yes"},
		{"--dir", "", ""},
		{"", "", ""},
	} {
		if got := Complete(c.previous, c.partial); !slices.Equal(got, strings.Fields(c.want)) {
			t.Errorf("Complete(%q, %q) = %q, want %q", c.previous, c.partial, got, c.want)
		}
	}
}
