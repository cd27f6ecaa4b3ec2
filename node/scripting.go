package node

import "github.com/sluice/sluice/internal/handler/system/scriptcmd"

func (n *Node) wireScripting() error {
	checkLibraries := scriptcmd.Install(scriptcmd.Parts{Dispatcher: n.commands, Info: n.info, Log: n.log, Closing: n.ctx})
	n.at(startTasks, func() error {
		checkLibraries(n.keys)
		return nil
	})
	return nil
}
