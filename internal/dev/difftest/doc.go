// Package difftest checks that commands behave as Redis's do. It has only tests.
//
// # Transcripts
//
// A file in testdata is a conversation with an empty server. It runs against
// Sluice with normal and with tiny pages and, where redis-server is installed,
// against Redis, which keeps the expected replies honest.
//
//	# A comment.
//	> SET greeting "hello\n"
//	+OK
//	>~ SMEMBERS s        the elements of the reply may come in any order
//	>+ HTTL h FIELDS 1 f newer than the installed Redis, so not sent to it
//
// After writing the commands, fill in the replies with
//
//	go test ./internal/dev/difftest -run Transcripts -update
//
// # The differential test
//
// A family's file registers recipes: templates from which random commands are
// made. Each command goes to Sluice and to Redis, now and then with an argument
// spoiled, and the replies must be equal but for the recipe's allowances. One
// setup compares keyspace notifications too. After
// each round Redis, Sluice and a Sluice replica must hold the same data, and at
// the end so must a node restarted from the AOF. In a template,
//
//	<name>    is a random word from a vocabulary
//	[a b|c]   is one of the alternatives, or nothing
//	(a b|c)   is one of the alternatives
//	{a b}     is repeated a few times, and sometimes many
//	#{a b}    is the same, after the number of repetitions
//
// The seed is fixed, and a failure shows the commands that led to it. To search
// further, run
//
//	go test ./internal/dev/difftest -run Differential -seed 7 -rounds 500
//
// # Lua programs
//
// Programs are generated from a grammar, and must print the same on both servers:
//
//	go test ./internal/dev/difftest -run GeneratedLua -seed 7 -programs 100000
package difftest
