package difftest

import (
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/sluice/sluice/internal/dev/nodetest"
)

func fieldOf(pairs reply, name string) reply {
	for pair := range slices.Chunk(pairs.elems, 2) {
		if pair[0].text == name {
			return pair[1]
		}
	}
	return reply{}
}

// documentedArguments returns the arguments in a reply of COMMAND DOCS, by command.
func documentedArguments(docs reply, into map[string]reply) map[string]reply {
	for pair := range slices.Chunk(docs.elems, 2) {
		into[pair[0].text] = fieldOf(pair[1], "arguments")
		documentedArguments(fieldOf(pair[1], "subcommands"), into)
	}
	return into
}

func tokensIn(arguments reply) (tokens []string) {
	for _, argument := range arguments.elems {
		tokens = append(append(tokens, strings.ToUpper(fieldOf(argument, "token").text)), tokensIn(fieldOf(argument, "arguments"))...)
	}
	return tokens
}

// fewestWords returns the length of the shortest way to write each argument.
func fewestWords(arguments reply) (counts []int) {
	for _, argument := range arguments.elems {
		words, parts := min(len(fieldOf(argument, "token").text), 1), fewestWords(fieldOf(argument, "arguments"))
		switch kind := fieldOf(argument, "type").text; {
		case slices.Contains(fieldOf(argument, "flags").leaves(), "optional"):
			words = 0
		case kind == "oneof":
			words += slices.Min(parts)
		case kind == "block":
			words += sum(parts)
		case kind != "pure-token":
			words++
		}
		counts = append(counts, words)
	}
	return counts
}

func sum(numbers []int) (total int) {
	for _, n := range numbers {
		total += n
	}
	return total
}

func TestDocumentedArgumentsFitTheArity(t *testing.T) {
	arguments := documentedArguments(dial(t, nodetest.Start(t).Addr()).must("COMMAND", "DOCS"), map[string]reply{})
	table := sluiceTable(t)
	for name, described := range table {
		arity, _ := strconv.Atoi(described["arity"])
		words := 1 + strings.Count(name, "|") + sum(fewestWords(arguments[name]))
		if isContainer := table[name+"|help"] != nil; !isContainer && (words < -arity || arity > 0 && words != arity) {
			t.Errorf("%s has the arity %d, but its line in syntax.txt has %d words at least", name, arity, words)
		}
	}
}

func TestDocumentedArgumentsHaveTheOptionsOfRedis(t *testing.T) {
	sluice := documentedArguments(dial(t, nodetest.Start(t).Addr()).must("COMMAND", "DOCS"), map[string]reply{})
	for name, arguments := range documentedArguments(dial(t, startRedis(t)).must("COMMAND", "DOCS"), map[string]reply{}) {
		for _, token := range tokensIn(arguments) {
			if token != "" && !slices.Contains(tokensIn(sluice[name]), token) {
				t.Errorf("%s lacks %s", name, token)
			}
		}
	}
}
