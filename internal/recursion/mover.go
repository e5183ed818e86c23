package recursion

import "lmmd/internal/engine"

// MovableKernel is a Kernel whose processes can stand on a part of the rows.
type MovableKernel interface {
	// MovingProcess is Process, for a caller that moves the result before it asks for a chain.
	MovingProcess(Options) (MovingProcess, error)
}

// MovingProcess is a Process with the MoveTo of engine.Mover.
type MovingProcess interface {
	Process
	MoveTo(from, to int)
}

// Restarts implements engine.Restarter.
func (e Engine) Restarts() bool {
	restarter, ok := e.Kernel.(engine.Restarter)
	return ok && restarter.Restarts()
}

// Mover implements engine.Movable.
func (e Engine) Mover() engine.Mover {
	movable, ok := e.Kernel.(MovableKernel)
	if !ok {
		return nil
	}
	kernel := &movingKernel{Kernel: e.Kernel, movable: movable}
	return mover{Engine{kernel}, kernel}
}

type mover struct {
	Engine
	kernel *movingKernel
}

func (m mover) MoveTo(from, to int) {
	k := m.kernel
	if from == k.from && to == k.to {
		return
	}
	k.from, k.to = from, to
	for _, p := range k.processes {
		p.MoveTo(from, to)
	}
}

// movingKernel is a kernel on rows from to to−1. It keeps the processes that it has made, to move them.
type movingKernel struct {
	Kernel
	movable   MovableKernel
	from, to  int
	processes []MovingProcess
	// reading is the process that serves one States after another.
	reading MovingProcess
}

func (k *movingKernel) Process(options Options) (Process, error) {
	if options.Reading && k.reading != nil {
		return k.reading, nil
	}
	p, err := k.movable.MovingProcess(options)
	if err != nil {
		return nil, err
	}
	p.MoveTo(k.from, k.to)
	k.processes = append(k.processes, p)
	if options.Reading {
		k.reading = p
	}
	return p, nil
}
