//go:build amd64 || arm64

package arena

// prefetch starts to load the cache line at an address. Unlike a load, it makes no later
// instruction wait, and the address need not be mapped.
func prefetch(at Ref)
