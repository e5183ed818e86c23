package finite

import (
	"lmmd/internal/recursion"
	"lmmd/internal/system"
)

// MovingProcess implements recursion.MovableKernel.
func (k Kernel) MovingProcess(options recursion.Options) (recursion.MovingProcess, error) {
	c, err := Kernel{k.System.Window()}.newProcess(options)
	if err != nil {
		return nil, err
	}
	return &movingChain{chain: c, allData: c.data.Cut(0, c.end), allEntering: c.sys.Cut(0, c.end), allPresent: c.present}, nil
}

// movingChain is a chain whose two systems show one series of a panel at a time. What is computed from
// their rows must be computed again at each runAt. Only the densities are kept, since they read all rows.
type movingChain struct {
	*chain
	allData, allEntering system.Series
	allPresent           []bool
}

// MoveTo implements recursion.MovingProcess.
func (c *movingChain) MoveTo(from, to int) {
	c.data.Show(&c.allData, from, to)
	c.sys.Show(&c.allEntering, from, to)
	c.end = to - from
	c.present = c.allPresent[from:to]
	c.densities.offset = from
}
