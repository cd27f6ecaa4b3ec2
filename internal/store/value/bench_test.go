package value

import (
	"fmt"
	"math/rand/v2"
	"strconv"
	"testing"

	"github.com/sluice/sluice/internal/store/arena"
)

// benchWords is how many arguments a benchmark takes in turn.
const benchWords = 1 << 10

var benchSink int

func benchValue(b *testing.B, kind Kind) *Value {
	a := arena.New()
	b.Cleanup(a.Close)
	b.ReportAllocs()
	v := NewStore(a, DefaultLimits()).New(kind)
	return &v
}

func numbered(prefix string, n int) []byte { return strconv.AppendInt([]byte(prefix), int64(n), 10) }

// randomWords returns benchWords words, each a prefix and a number below limit.
func randomWords(prefix string, limit int) (words [][]byte) {
	random := rand.New(rand.NewPCG(1, uint64(limit)))
	for range benchWords {
		words = append(words, numbered(prefix, random.IntN(limit)))
	}
	return words
}

// benchShapes runs a benchmark for each size, with elements that are integers and that are not.
func benchShapes(b *testing.B, sizes []int, run func(b *testing.B, prefix string, size int)) {
	for _, size := range sizes {
		b.Run(fmt.Sprint("integers/", size), func(b *testing.B) { run(b, "", size) })
		b.Run(fmt.Sprint("text/", size), func(b *testing.B) { run(b, "w", size) })
	}
}

func filledHash(b *testing.B, size int, data [][]byte) *Hash {
	hash := benchValue(b, KindHash).Hash()
	for i := range size {
		hash.Put(numbered("field:", i), data[i%benchWords])
	}
	return hash
}

func BenchmarkHashPut(b *testing.B) {
	benchShapes(b, []int{3, 200, 20_000}, func(b *testing.B, prefix string, size int) {
		fields, data := randomWords("field:", size), randomWords(prefix, 10_000)
		hash := filledHash(b, size, data)
		for i := 0; b.Loop(); i++ {
			hash.Put(fields[i%benchWords], data[i%(benchWords-1)])
		}
	})
}

func BenchmarkHashAll(b *testing.B) {
	benchShapes(b, []int{3, 200}, func(b *testing.B, prefix string, size int) {
		hash := filledHash(b, size, randomWords(prefix, 10_000))
		for b.Loop() {
			for field, data := range hash.All() {
				benchSink += len(field) + len(data)
			}
		}
	})
}

func BenchmarkSetPopAndAdd(b *testing.B) {
	benchShapes(b, []int{10, 100, 500}, func(b *testing.B, prefix string, size int) {
		set, members := benchValue(b, KindSet).Set(), randomWords(prefix, 30_000)
		for i := 0; b.Loop(); i++ {
			set.Add(members[i%benchWords])
			if set.Len() > size {
				set.Remove(set.Random())
			}
		}
	})
}

func BenchmarkSetHas(b *testing.B) {
	benchShapes(b, []int{100}, func(b *testing.B, prefix string, size int) {
		set, members := benchValue(b, KindSet).Set(), randomWords(prefix, 30_000)
		for _, member := range members[:size] {
			set.Add(member)
		}
		for i := 0; b.Loop(); i++ {
			set.Has(members[i%(2*size)])
		}
	})
}

func filledList(b *testing.B, size int, elements [][]byte) *List {
	list := benchValue(b, KindList).List()
	for i := range size {
		list.Append(elements[i%benchWords])
	}
	return list
}

func BenchmarkListPushAndPop(b *testing.B) {
	benchShapes(b, []int{0, 20, 100, 50_000}, func(b *testing.B, prefix string, size int) {
		elements := randomWords(prefix, 1_000_000)
		list := filledList(b, size, elements)
		for i := 0; b.Loop(); i++ {
			list.Insert(0, elements[i%benchWords])
			benchSink += len(list.At(size))
			scraps := list.Cut(size, size+1)
			scraps.Release()
		}
	})
}

func BenchmarkListRange(b *testing.B) {
	benchShapes(b, []int{20, 1000}, func(b *testing.B, prefix string, size int) {
		list := filledList(b, size, randomWords(prefix, 1_000_000))
		for b.Loop() {
			for element := range list.Range(0, 20, false) {
				benchSink += len(element)
			}
		}
	})
}

func BenchmarkLeaderboard(b *testing.B) {
	for _, size := range []int{20, 120, 20_000} {
		b.Run(strconv.Itoa(size), func(b *testing.B) {
			zset, members := benchValue(b, KindZSet).ZSet(), randomWords("user:", size)
			for i := range size {
				zset.Put(numbered("user:", i), float64(i*7919%10_000))
			}
			for i := 0; b.Loop(); i++ {
				member := members[i%benchWords]
				score, _ := zset.Score(member)
				zset.Put(member, float64((int(score)+i)%10_000))
				rank, _ := zset.Rank(member)
				for top := range zset.Range(size-10, size, true) {
					benchSink += rank + len(top)
				}
			}
		})
	}
}

func BenchmarkStreamAppendCapped(b *testing.B) {
	stream, items := benchValue(b, KindStream).Stream(), randomWords("", 1_000_000)
	entry := [][]byte{[]byte("kind"), []byte("click"), []byte("item"), nil}
	for i := uint64(0); b.Loop(); i++ {
		entry[3] = items[i%benchWords]
		stream.Append(StreamID{1_800_000_000_000 + i/3, i % 3}, entry)
		if stream.Len() == 1100 {
			scraps := stream.Cut(0, 100)
			scraps.Release()
		}
	}
}

func BenchmarkStreamFindAndRead(b *testing.B) {
	stream, items := benchValue(b, KindStream).Stream(), randomWords("", 10_000)
	for i := range uint64(10_000) {
		stream.Append(StreamID{Millis: 1_800_000_000_000 + i}, [][]byte{[]byte("kind"), []byte("click"), []byte("item"), items[i%benchWords]})
	}
	for i := uint64(0); b.Loop(); i++ {
		from, _ := stream.Find(StreamID{Millis: 1_800_000_000_000 + i*7919%9000})
		for entry := range stream.Range(from, from+10, false) {
			for field, data := range entry.All() {
				benchSink += len(field) + len(data)
			}
		}
	}
}
