package node

import (
	"slices"

	"github.com/sluice/sluice/internal/command/bitcmd"
	"github.com/sluice/sluice/internal/command/geocmd"
	"github.com/sluice/sluice/internal/command/hashcmd"
	"github.com/sluice/sluice/internal/command/hllcmd"
	"github.com/sluice/sluice/internal/command/keycmd"
	"github.com/sluice/sluice/internal/command/listcmd"
	"github.com/sluice/sluice/internal/command/setcmd"
	"github.com/sluice/sluice/internal/command/streamcmd"
	"github.com/sluice/sluice/internal/command/stringcmd"
	"github.com/sluice/sluice/internal/command/zsetcmd"
)

func (n *Node) wireDataCommands() error {
	n.commands.Register(slices.Concat(
		stringcmd.Commands(), hashcmd.Commands(), setcmd.Commands(), keycmd.Commands(), bitcmd.Commands(),
		hllcmd.Commands(), listcmd.Commands(), zsetcmd.Commands(), streamcmd.Commands(), geocmd.Commands(),
	)...)
	return nil
}
