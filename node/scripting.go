package node

import "github.com/sluice/sluice/internal/handler/system/scriptcmd"

func (n *Node) wireScripting() error {
	scriptcmd.Install(scriptcmd.Parts{Dispatcher: n.commands, Info: n.info, Log: n.log, Closing: n.ctx})
	return nil
}
