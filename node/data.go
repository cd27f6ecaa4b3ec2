package node

import (
	"slices"

	"github.com/sluice/sluice/internal/handler/data/bitcmd"
	"github.com/sluice/sluice/internal/handler/data/geocmd"
	"github.com/sluice/sluice/internal/handler/data/hashcmd"
	"github.com/sluice/sluice/internal/handler/data/hllcmd"
	"github.com/sluice/sluice/internal/handler/data/keycmd"
	"github.com/sluice/sluice/internal/handler/data/listcmd"
	"github.com/sluice/sluice/internal/handler/data/setcmd"
	"github.com/sluice/sluice/internal/handler/data/streamcmd"
	"github.com/sluice/sluice/internal/handler/data/stringcmd"
	"github.com/sluice/sluice/internal/handler/data/zsetcmd"
)

func (n *Node) wireDataCommands() error {
	n.commands.Register(slices.Concat(
		stringcmd.Commands(), hashcmd.Commands(), setcmd.Commands(), keycmd.Commands(), bitcmd.Commands(),
		hllcmd.Commands(), listcmd.Commands(), zsetcmd.Commands(), streamcmd.Commands(), geocmd.Commands(),
	)...)
	return nil
}
