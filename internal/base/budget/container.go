package budget

import (
	"errors"

	"github.com/KimMachineGun/automemlimit/memlimit"
)

// ContainerLimit returns the lowest memory limit of the process's cgroup and those above
// it, in version 1 or 2. It is 0 if there is none.
func ContainerLimit() (int64, error) {
	limit, err := memlimit.FromCgroup()
	if errors.Is(err, memlimit.ErrNoLimit) || errors.Is(err, memlimit.ErrNoCgroup) || errors.Is(err, memlimit.ErrCgroupsNotSupported) || limit >= Unlimited {
		return 0, nil
	}
	return int64(limit), err
}
