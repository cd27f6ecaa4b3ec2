package difftest

import (
	"fmt"
	"math/rand/v2"
	"regexp"
	"slices"
	"strconv"
	"strings"
)

// generator makes random commands.
type generator struct {
	*rand.Rand
	// wide draws from large vocabularies, so that collections outgrow their packed
	// forms. Otherwise words are few, so that commands meet each other's elements.
	wide bool
	// numeric makes nearly all members and scores integers, which have packed forms of their own.
	numeric bool
}

func (g *generator) oneIn(n int) bool            { return g.IntN(n) == 0 }
func (g *generator) pick(words ...string) string { return words[g.IntN(len(words))] }

// between returns a number from low to high, as text.
func (g *generator) between(low, high int) string { return strconv.Itoa(low + g.IntN(high-low+1)) }

// part appends the arguments for a piece of a template.
type part func(g *generator, args []string) []string

var templateToken = regexp.MustCompile(`<[a-z0-9-]+>|#?\{|[\[\]()|}]|[^\s\[\](){}|]+`)

// parseTemplate panics if the template is malformed.
func parseTemplate(template string) part {
	tokens := templateToken.FindAllString(template, -1)
	return choice(parseAlternatives(&tokens, ""))
}

// parseAlternatives consumes tokens up to closer or, if that is empty, the end.
func parseAlternatives(tokens *[]string, closer string) [][]part {
	alternatives := [][]part{nil}
	for len(*tokens) > 0 {
		token := (*tokens)[0]
		*tokens = (*tokens)[1:]
		switch token {
		case closer:
			return alternatives
		case "|":
			alternatives = append(alternatives, nil)
		default:
			last := &alternatives[len(alternatives)-1]
			*last = append(*last, parsePart(token, tokens))
		}
	}
	if closer != "" {
		panic("a template lacks " + closer)
	}
	return alternatives
}

func parsePart(token string, tokens *[]string) part {
	switch token {
	case "(":
		return choice(parseAlternatives(tokens, ")"))
	case "[":
		return choice([][]part{nil, {choice(parseAlternatives(tokens, "]"))}})
	case "{", "#{":
		return repetition(choice(parseAlternatives(tokens, "}")), token == "#{")
	case ")", "]", "}":
		panic("a template has a stray " + token)
	}
	word := func(*generator) string { return token }
	if strings.HasPrefix(token, "<") {
		if word = vocabularies[strings.Trim(token, "<>")]; word == nil {
			panic(fmt.Sprintf("no vocabulary %s", token))
		}
	}
	return func(g *generator, args []string) []string { return append(args, word(g)) }
}

func choice(alternatives [][]part) part {
	return func(g *generator, args []string) []string {
		for _, p := range alternatives[g.IntN(len(alternatives))] {
			args = p(g, args)
		}
		return args
	}
}

func repetition(body part, counted bool) part {
	return func(g *generator, args []string) []string {
		count := 1 + g.IntN(3)
		switch {
		case g.wide && g.oneIn(8):
			count = 1 + g.IntN(700)
		case g.oneIn(8):
			count = 1 + g.IntN(20)
		}
		if counted {
			args = append(args, strconv.Itoa(count))
		}
		for range count {
			args = body(g, args)
		}
		return args
	}
}

// junk has no small positive integer, which as a time to live would make the
// outcome depend on the clock.
var junk = []string{
	"", "x", "0", "-1", "1.5", "01", "+1", " 1", "nan", "inf", "1e400",
	"9223372036854775807", "9223372036854775808", "-9223372036854775808",
}

// spoil drops, replaces or adds an argument after the first few.
func (g *generator) spoil(args []string, keep int) []string {
	at := keep + g.IntN(len(args)-keep+1)
	switch {
	case at == len(args) || g.oneIn(5):
		return slices.Insert(args, at, g.pick(junk...))
	case g.oneIn(3):
		return slices.Delete(args, at, at+1)
	}
	args[at] = g.pick(junk...)
	return args
}
