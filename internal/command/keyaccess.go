package command

// WithAccess completes the spec of a command with one key and VariableFlags.
// access says what a call does with that key. Unlike FindKeys, it costs nothing
// on the way to the handler.
func WithAccess(spec Spec, access func(args [][]byte) KeyAccess) Spec {
	index := spec.Keys[0].Index
	spec.onlyKey = index
	spec.FindKeys = func(args [][]byte, found func(int, KeyAccess)) { found(index, access(args)) }
	return spec
}
