package servercmd

import (
	_ "embed"
	"regexp"
	"slices"
	"strings"
	"sync"

	"github.com/sluice/sluice/internal/redis/resp"
)

// syntaxes has the arguments of every command, from which redis-cli makes its hints.
//
//go:embed syntax.txt
var syntaxes string

// argument is a node of the tree that COMMAND DOCS shows.
type argument struct {
	name, kind, token                string
	optional, multiple, repeatsToken bool
	// parts are those of a block, or the choices of a oneof.
	parts []argument
}

const pureToken = "pure-token"

var syntaxWord = regexp.MustCompile(`\.\.\.|[\[\]<>|]|[^\s\[\]<>|.]+`)

var argumentsByCommand = sync.OnceValue(func() map[string][]argument {
	all := map[string][]argument{}
	for line := range strings.Lines(syntaxes) {
		names, syntax, found := strings.Cut(line, ": ")
		if !found || strings.HasPrefix(line, "#") {
			continue
		}
		p := syntaxParser{syntaxWord.FindAllString(syntax, -1)}
		arguments := p.sequence()
		for name := range strings.FieldsSeq(names) {
			all[name] = arguments
		}
	}
	return all
})

type syntaxParser struct{ words []string }

// take consumes the next word if it is the given one.
func (p *syntaxParser) take(word string) bool {
	found := len(p.words) > 0 && p.words[0] == word
	if found {
		p.words = p.words[1:]
	}
	return found
}

// sequence reads up to the end of a choice. A token joins the value or the choice that it introduces.
func (p *syntaxParser) sequence() (arguments []argument) {
	for len(p.words) > 0 && !strings.Contains("]>|", p.words[0]) {
		next := p.item()
		last := len(arguments) - 1
		if last >= 0 && arguments[last].kind == pureToken && !arguments[last].optional && next.token == "" && !next.optional {
			next.token, arguments = arguments[last].token, arguments[:last]
		}
		arguments = append(arguments, next)
	}
	return arguments
}

func (p *syntaxParser) item() (a argument) {
	switch word := p.words[0]; {
	case p.take("["), p.take("<"):
		a = p.group()
		a.optional = a.optional || word == "["
	case word == strings.ToUpper(word):
		a, p.words = argument{name: strings.ToLower(word), kind: pureToken, token: word}, p.words[1:]
	default:
		a, p.words = argument{name: word, kind: kindOfValue(word)}, p.words[1:]
	}
	if p.take("...") {
		a.multiple, a.repeatsToken = true, a.token != ""
	}
	return a
}

// group reads the choices inside brackets, and the closing one.
func (p *syntaxParser) group() argument {
	choices := []argument{combine("block", p.sequence())}
	for p.take("|") {
		choices = append(choices, combine("block", p.sequence()))
	}
	p.words = p.words[1:]
	return combine("oneof", choices)
}

func combine(kind string, parts []argument) argument {
	if len(parts) == 1 {
		return parts[0]
	}
	return argument{name: parts[0].name + "-" + kind, kind: kind, parts: parts}
}

// valuesByKind names the values that are not plain strings.
var valuesByKind = map[string][]string{
	"key":       {"key", "source", "destination", "newkey"},
	"pattern":   {"pattern"},
	"unix-time": {"unix-time-seconds", "unix-time-milliseconds"},
	"double":    {"score", "amount", "longitude", "latitude", "radius", "width", "height", "weight", "timeout"},
	"integer": strings.Fields(`bit bits bus-port client-id count cursor db decrement end end-slot entries epoch frequency increment index
		length limit milliseconds numfields numids numkeys numlocal numreplicas offset port protover rank seconds slot start start-slot stop version`),
}

func kindOfValue(name string) string {
	for kind, names := range valuesByKind {
		if slices.Contains(names, name) {
			return kind
		}
	}
	return "string"
}

// argumentWriter writes the arguments of one command.
type argumentWriter struct {
	out *resp.Writer
	// keys counts the keys so far, which are in the order of the command's keySpecs.
	keys, keySpecs int
}

func (w *argumentWriter) writeAll(arguments []argument) {
	w.out.BulkString("arguments")
	w.out.Array(len(arguments))
	for _, a := range arguments {
		w.write(a)
	}
}

func (w *argumentWriter) write(a argument) {
	var flags []string
	for _, flag := range []struct {
		name string
		set  bool
	}{{"optional", a.optional}, {"multiple", a.multiple}, {"multiple_token", a.repeatsToken}} {
		if flag.set {
			flags = append(flags, flag.name)
		}
	}
	keyIndexes := 0
	if a.kind == "key" {
		keyIndexes = min(w.keySpecs, 1)
	}
	out := w.out
	out.Map(2 + keyIndexes + min(len(a.token), 1) + min(len(flags), 1) + min(len(a.parts), 1))
	out.TextField("name", a.name)
	out.TextField("type", a.kind)
	if keyIndexes > 0 {
		out.IntField("key_spec_index", int64(min(w.keys, w.keySpecs-1)))
		w.keys++
	}
	if a.token != "" {
		out.TextField("token", a.token)
	}
	if len(flags) > 0 {
		out.BulkString("flags")
		writeFlags(out, "", flags)
	}
	if len(a.parts) > 0 {
		w.writeAll(a.parts)
	}
}
