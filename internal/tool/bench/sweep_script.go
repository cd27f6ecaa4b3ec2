package bench

import (
	"strconv"
	"strings"

	"github.com/sluice/sluice/internal/redis/resp"
)

// script is commands, each ended by a semicolon or by the end of the text. What is
// between braces is repeated for every element. Elsewhere the element differs from
// one unit to the next. These words stand for others:
//
//	@name      a key, in one of the copies of the data
//	%name      the element's name, and %other that of one in a half-overlapping collection
//	%value     its value
//	%index     its position, and %id that position as a stream's id
//	%score     a whole number, and %float one with a fraction
//	%lon %lat  a point within about 50 km of 13 E, 52 N
//	%size      the number of elements, and %half half of it
//	%text      as many bytes as there are elements
//	%dump      what DUMP gives for @a
type script string

// place is what the words of a script stand for.
type place struct {
	size, dataCopy, element int
	dump                    string
}

func (p place) word(word string) string {
	fraction := func(salt uint64) float64 { return float64(scramble(uint64(p.element)<<2+salt)%1e6) / 1e6 }
	switch word {
	case "%name":
		name := nameOf(memberPrefix, p.element)
		return string(name[:])
	case "%other":
		name := nameOf(memberPrefix, p.element+p.size/2)
		return string(name[:])
	case "%value":
		return getField.want(p.element)
	case "%index":
		return strconv.Itoa(p.element)
	case "%id":
		return strconv.Itoa(1_700_000_000_000+p.element) + "-0"
	case "%score":
		return getScore.want(p.element)
	case "%float":
		return strconv.FormatFloat(1000*fraction(1), 'f', 3, 64)
	case "%lon":
		return strconv.FormatFloat(12.5+fraction(2), 'f', 6, 64)
	case "%lat":
		return strconv.FormatFloat(51.5+fraction(3), 'f', 6, 64)
	case "%size":
		return strconv.Itoa(p.size)
	case "%half":
		return strconv.Itoa(p.size / 2)
	case "%text":
		var text strings.Builder
		for i := 0; text.Len() < p.size; i++ {
			text.WriteString(getKey.want(p.element + i))
		}
		return text.String()[:p.size]
	case "%dump":
		return p.dump
	}
	if name, isKey := strings.CutPrefix(word, "@"); isKey {
		return name + ":" + strconv.Itoa(p.dataCopy)
	}
	return word
}

// pipeline is encoded commands, and the number of replies that they bring.
type pipeline struct {
	request []byte
	replies int
}

func (p *pipeline) add(commands script, at place) {
	var args []string
	take := func(text string, at place) {
		for word := range strings.FieldsSeq(text) {
			if word != ";" {
				args = append(args, at.word(word))
			} else if len(args) > 0 {
				p.request = resp.AppendCommandStrings(p.request, args...)
				p.replies++
				args = args[:0]
			}
		}
	}
	for rest := strings.ReplaceAll(string(commands)+";", ";", " ; "); rest != ""; {
		var once, repeated string
		once, rest, _ = strings.Cut(rest, "{")
		repeated, rest, _ = strings.Cut(rest, "}")
		take(once, at)
		each := at
		for each.element = range at.size {
			take(repeated, each)
		}
	}
}
