package relay

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"net"
	"os"
	"path/filepath"

	"golang.org/x/sys/unix"
)

// checkSupport looks up a socket of its own, since some sandboxes cannot.
func checkSupport() error {
	listener, err := net.Listen("tcp", Hidden+":0")
	if err != nil {
		return err
	}
	defer listener.Close()
	conn, err := net.Dial("tcp", listener.Addr().String())
	if err != nil {
		return err
	}
	defer conn.Close()
	_, err = socketInode(conn.LocalAddr().(*net.TCPAddr), conn.RemoteAddr().(*net.TCPAddr))
	return err
}

// callerAmong returns the node whose process has the other end of a connection.
func callerAmong(conn *net.TCPConn, pids map[int]int) (node int, found bool) {
	inode, err := socketInode(conn.RemoteAddr().(*net.TCPAddr), conn.LocalAddr().(*net.TCPAddr))
	if err != nil {
		return 0, false
	}
	socket := fmt.Sprintf("socket:[%d]", inode)
	for node, pid := range pids {
		dir := fmt.Sprintf("/proc/%d/fd", pid)
		descriptors, _ := os.ReadDir(dir) // a process that has ended has none
		for _, descriptor := range descriptors {
			if target, _ := os.Readlink(filepath.Join(dir, descriptor.Name())); target == socket {
				return node, true
			}
		}
	}
	return 0, false
}

// diagRequest is the kernel's inet_diag_req_v2, after its netlink header.
type diagRequest struct {
	Header                unix.NlMsghdr
	Family, Protocol      uint8
	_                     [2]byte
	States                uint32
	LocalPort, RemotePort [2]byte
	LocalAddr, RemoteAddr [16]byte
	Interface             uint32
	CookieLow, CookieHigh uint32
}

// inodeOffset is that of idiag_inode in the reply, an inet_diag_msg.
const inodeOffset = unix.SizeofNlMsghdr + 68

// socketInode asks the kernel about one socket. Reading /proc/net/tcp would walk over all of them.
func socketInode(local, remote *net.TCPAddr) (uint32, error) {
	const everything = ^uint32(0)
	request := diagRequest{Family: unix.AF_INET, Protocol: unix.IPPROTO_TCP, States: everything, CookieLow: everything, CookieHigh: everything}
	request.Header = unix.NlMsghdr{Len: uint32(binary.Size(request)), Type: unix.SOCK_DIAG_BY_FAMILY, Flags: unix.NLM_F_REQUEST}
	binary.BigEndian.PutUint16(request.LocalPort[:], uint16(local.Port))
	binary.BigEndian.PutUint16(request.RemotePort[:], uint16(remote.Port))
	copy(request.LocalAddr[:], local.IP.To4())
	copy(request.RemoteAddr[:], remote.IP.To4())
	var message bytes.Buffer
	if err := binary.Write(&message, binary.NativeEndian, request); err != nil {
		return 0, err
	}

	fd, err := unix.Socket(unix.AF_NETLINK, unix.SOCK_DGRAM|unix.SOCK_CLOEXEC, unix.NETLINK_SOCK_DIAG)
	if err != nil {
		return 0, os.NewSyscallError("open a netlink socket", err)
	}
	defer unix.Close(fd)
	if _, err := unix.Write(fd, message.Bytes()); err != nil {
		return 0, err
	}
	reply := make([]byte, 1024)
	n, err := unix.Read(fd, reply)
	if err != nil {
		return 0, err
	}
	if n < inodeOffset+4 || binary.NativeEndian.Uint16(reply[4:]) != unix.SOCK_DIAG_BY_FAMILY {
		return 0, errors.New("the kernel does not say who has a socket")
	}
	return binary.NativeEndian.Uint32(reply[inodeOffset:]), nil
}
