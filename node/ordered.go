package node

import (
	"slices"

	"github.com/sluice/sluice/internal/command/geocmd"
	"github.com/sluice/sluice/internal/command/listcmd"
	"github.com/sluice/sluice/internal/command/streamcmd"
	"github.com/sluice/sluice/internal/command/zsetcmd"
)

func (n *Node) wireOrderedCommands() error {
	n.commands.Register(slices.Concat(listcmd.Commands(), zsetcmd.Commands(), streamcmd.Commands(), geocmd.Commands())...)
	return nil
}
