package page

import (
	"hash/maphash"
	"math/bits"
)

// This file is the arithmetic of linear hashing over the pages of a Vector. A
// table grows by splitting one bucket into itself and a new last bucket, and
// shrinks by the reverse, so no step touches more than two pages.

// The seed is secret, so that clients cannot choose keys that share a bucket.
var hashSeed = maphash.MakeSeed()

// Hash hashes a key or member.
func Hash(key []byte) uint64 { return maphash.Bytes(hashSeed, key) }

// Bucket returns which of n buckets holds hash.
func Bucket(hash uint64, n int) int {
	mask := uint64(1)<<bits.Len(uint(n-1)) - 1
	if bucket := int(hash & mask); bucket < n {
		return bucket
	}
	return int(hash & (mask >> 1))
}

// Buddy returns the bucket from which bucket, at least 1, was split.
func Buddy(bucket int) int { return bucket &^ (1 << (bits.Len(uint(bucket)) - 1)) }

// BucketBits returns how many low bits all hashes in a bucket have in common.
func BucketBits(bucket, n int) int {
	width := bits.Len(uint(n - 1))
	if width > 0 && bucket|1<<(width-1) >= n {
		return width - 1
	}
	return width
}

// NextCursor returns the scan cursor that follows all hashes which agree with
// cursor in their low width bits, or 0 at the end. Scans visit hashes in
// bit-reversed order, in which a bucket is one interval whatever the table's
// size. That is why growing or shrinking between calls skips nothing.
func NextCursor(cursor uint64, width int) uint64 {
	return bits.Reverse64(bits.Reverse64(cursor|^(1<<width-1)) + 1)
}
