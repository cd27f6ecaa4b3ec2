package node

import "github.com/sluice/sluice/internal/handler/system/scriptcmd"

func (n *Node) wireScripting() error {
	n.libraries = scriptcmd.Install(scriptcmd.Parts{Dispatcher: n.commands, Keys: n.keys, Info: n.info, Log: n.log, Closing: n.ctx})
	n.at(startTasks, func() error {
		n.libraries.Compile()
		return nil
	})
	return nil
}
