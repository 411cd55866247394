package container

import (
	"bytes"
	"os"
	"sync"

	"golang.org/x/sys/unix"
)

// A Zygote is a container that runs no command. Its init forks the container of each, into namespaces
// that are all new. That takes a small part of the time that libcontainer needs.
type Zygote struct {
	box    Container
	recipe recipe
	plan   *os.File   // the recipe's, or nil before the first
	next   *Container // has been ordered from the recipe, and may not be ready yet; nil for none
	// removeScaffold is put off until the zygote is busy with its first container.
	removeScaffold func()
}

// A recipe is all that a container is made from.
type recipe struct {
	plan    []byte
	private []string    // follows from the plan
	folder  unix.Stat_t // zero if it is unknown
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
	r, dir, err := newRecipe(spec)
	if err != nil {
		z.Discard()
		return nil, Explain(err)
	}
	defer dir.Close()
	if !r.equals(&z.recipe) {
		if err := z.adopt(r); err != nil {
			return nil, err
		}
	}
	c := z.next
	if z.next = nil; c == nil {
		if c, err = z.order(dir); err != nil {
			return nil, err
		}
	}
	z.removeScaffold()
	if err := c.give(spec.Files); err != nil {
		c.Close()
		return nil, Explain(err)
	}
	if again {
		z.next, _ = z.order(dir) // the next call meets any error for itself
	}
	return c, nil
}

// newRecipe also returns the working folder.
func newRecipe(spec Spec) (r recipe, dir *os.File, err error) {
	covered := sharedByJVMs(spec)
	r.private = privateMounts(spec, covered)
	if r.plan, err = encodePlan(spec, covered); err != nil {
		return r, nil, err
	}
	if dir, err = openDir(spec.Dir); err == nil && unix.Fstat(int(dir.Fd()), &r.folder) != nil {
		r.folder = unix.Stat_t{}
	}
	return r, dir, err
}

func (r *recipe) equals(other *recipe) bool {
	return r.folder != unix.Stat_t{} && r.folder == other.folder && bytes.Equal(r.plan, other.plan)
}

// adopt has containers made from another recipe from now on.
func (z *Zygote) adopt(r recipe) error {
	z.Discard()
	plan, err := storePlan(r.plan)
	if err != nil {
		return err
	}
	z.plan.Close()
	z.recipe, z.plan = r, plan
	return nil
}

// order asks for a container, and does not wait for it.
func (z *Zygote) order(dir *os.File) (*Container, error) {
	c := &Container{Private: z.recipe.private}
	if err := z.box.fork(c, z.plan, dir); err != nil {
		c.Close()
		return nil, err
	}
	return c, nil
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
	z.plan.Close()
	z.removeScaffold()
	Reap(&z.box)
}
