package node

import (
	"github.com/sluice/sluice/internal/command/bitcmd"
	"github.com/sluice/sluice/internal/command/hashcmd"
	"github.com/sluice/sluice/internal/command/hllcmd"
	"github.com/sluice/sluice/internal/command/keycmd"
	"github.com/sluice/sluice/internal/command/setcmd"
	"github.com/sluice/sluice/internal/command/stringcmd"
)

func (n *Node) wireDataCommands() error {
	n.commands.Register(stringcmd.Commands()...)
	n.commands.Register(hashcmd.Commands()...)
	n.commands.Register(setcmd.Commands()...)
	n.commands.Register(keycmd.Commands()...)
	n.commands.Register(bitcmd.Commands()...)
	n.commands.Register(hllcmd.Commands()...)
	return nil
}
