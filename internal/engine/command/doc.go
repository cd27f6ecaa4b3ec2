// Package command turns requests into calls of handlers. It holds the command
// table, the dispatcher, transactions and blocking; the handlers themselves are
// in its subpackages, a family each.
//
// # Writing a handler
//
// A [Spec] describes a command once, for dispatch, routing, COMMAND, ACL and the
// docs. When its Run is called, the arity has been checked and the keys that the
// spec names are held, usually by their slots' locks. So a handler:
//
//   - reads with [Call.Read], and changes with [Call.Edit], [Call.EditOrCreate] or
//     the methods of [Call.Tx];
//   - calls [Call.Changed] for each change. The command is then logged as it came,
//     unless the handler logs a deterministic form with [Call.Effect];
//   - logs a value that came in a big argument with Tx.LogValue;
//   - writes exactly one reply to [Call.Out], and does no I/O;
//   - answers with [Call.Stream] or [Call.ReplyText] where the reply can be big,
//     which goes on from a frozen clone once the keys are free;
//   - calls [Call.Work] before it walks many elements, and steps [Call.Pacer]. It
//     builds a big result aside and installs it last, because snapshots wait from
//     a command's first change (Edit included) to its end;
//   - gives up values that it owns through Tx.Discard;
//   - keeps neither Args nor anything borrowed after it returns.
//
// Replicas and the AOF run the same handlers. There, Tx.Replays is set, and an
// expiry time in the past must be stored rather than delete the key.
package command
