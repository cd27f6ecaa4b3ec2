package command

import "sync/atomic"

const maxLocals = 12

var localCount atomic.Int32

// Local is state of type T that a command family keeps with each client, such as
// its subscriptions. Declare it once, as a package variable.
type Local[T any] struct{ index int32 }

// NewLocal reserves a place in every client.
func NewLocal[T any]() Local[T] {
	index := localCount.Add(1) - 1
	if index >= maxLocals {
		panic("command: more locals than maxLocals")
	}
	return Local[T]{index}
}

// Of returns a client's state, starting from the zero T. Any goroutine may call
// it; T must guard what they share.
func (l Local[T]) Of(client *Client) *T {
	if state := l.Peek(client); state != nil {
		return state
	}
	client.locals[l.index].CompareAndSwap(nil, new(T))
	return l.Peek(client)
}

// Peek is Of that returns nil rather than make the state.
func (l Local[T]) Peek(client *Client) *T {
	state, _ := client.locals[l.index].Load().(*T)
	return state
}
