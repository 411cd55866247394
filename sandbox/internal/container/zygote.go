package container

import (
	"bytes"
	"sync"

	"golang.org/x/sys/unix"
)

// A Zygote is a container that runs no command. Its init forks the container of each, into namespaces
// that are all new. That takes a small part of the time that libcontainer needs.
type Zygote struct {
	box  Container
	next *ordered // nil for none
	// removeScaffold is put off until the zygote is busy with its first container.
	removeScaffold func()
}

// An ordered container has been asked of the zygote, and may not be ready yet.
type ordered struct {
	*Container
	// These are all that it was made from.
	plan   []byte
	folder unix.Stat_t
}

// StartZygote returns once the zygote is ready.
func StartZygote() (*Zygote, error) {
	z := &Zygote{}
	scaffold, err := z.box.start(Spec{zygote: true}, "")
	if err != nil {
		return nil, err
	}
	z.removeScaffold = sync.OnceFunc(scaffold.remove)
	return z, nil
}

// Start returns a container that no command has used. With again, another like it is
// made in the background, for the next call. [Container.Close] ends it.
func (z *Zygote) Start(spec Spec, again bool) (*Container, error) {
	o, err := z.order(spec)
	if err != nil {
		return nil, err
	}
	z.removeScaffold()
	if err := o.give(spec.Files); err != nil {
		o.Close()
		return nil, Explain(err)
	}
	if again {
		z.next, _ = z.order(spec) // the next call meets any error for itself
	}
	return o.Container, nil
}

// order takes the container that was made ahead, if one that is made now would be the same.
func (z *Zygote) order(spec Spec) (o *ordered, err error) {
	defer z.Discard()
	covered := sharedByJVMs(spec)
	o = &ordered{Container: &Container{Private: privateMounts(spec, covered)}}
	if o.plan, err = encodePlan(spec, covered); err != nil {
		return nil, Explain(err)
	}
	dir, err := openDir(spec.Dir)
	if err != nil {
		return nil, Explain(err)
	}
	defer dir.Close()
	known := unix.Fstat(int(dir.Fd()), &o.folder) == nil
	if known && z.next != nil && z.next.folder == o.folder && bytes.Equal(z.next.plan, o.plan) {
		o, z.next = z.next, nil
		return o, nil
	}
	plan, err := storePlan(o.plan)
	if err != nil {
		return nil, err
	}
	defer plan.Close()
	if err := z.box.fork(o.Container, plan, dir); err != nil {
		o.Close()
		return nil, err
	}
	return o, nil
}

// Discard ends the container that was made ahead, if there is one.
func (z *Zygote) Discard() {
	if z.next != nil {
		z.next.Close()
		z.next = nil
	}
}

// Close ends the zygote and all of its containers, and waits as [Reap] does.
func (z *Zygote) Close() {
	z.Discard()
	z.removeScaffold()
	Reap(&z.box)
}
