// Package words writes sizes and counts for people, in one way everywhere. INFO keeps
// Redis's own way.
package words

import "fmt"

// Bytes writes a size, such as "512 B" or "1.5 MiB".
func Bytes(size int64) string {
	if size < 1024 {
		return fmt.Sprintf("%d B", size)
	}
	scaled, prefixes := float64(size)/1024, "KMGTPE"
	for scaled >= 1023.95 { // which would be rounded to 1024.0
		scaled, prefixes = scaled/1024, prefixes[1:]
	}
	return fmt.Sprintf("%.1f %ciB", scaled, prefixes[0])
}

// Count writes a number with a regular noun, such as "1 slot" or "2 big keys".
func Count[N int | int64](n N, noun string) string {
	if n == 1 {
		return "1 " + noun
	}
	return fmt.Sprintf("%d %ss", n, noun)
}
