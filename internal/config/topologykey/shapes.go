package topologykey

import (
	"path/filepath"

	"github.com/vtsandbox/vtsandbox/internal/base/units"
	"github.com/vtsandbox/vtsandbox/internal/config/topogen"
	"github.com/vtsandbox/vtsandbox/internal/config/yamltree"
)

// shapes has a reader for each key that makes a topology's graph.
var shapes = map[string]func(*topology, yamltree.Entry){
	"chain":    func(t *topology, e yamltree.Entry) { t.sized(e, topogen.Chain) },
	"ring":     func(t *topology, e yamltree.Entry) { t.sized(e, topogen.Ring) },
	"fat_tree": func(t *topology, e yamltree.Entry) { t.sized(e, topogen.FatTree) },
	"internet": func(t *topology, e yamltree.Entry) {
		t.sized(e, func(n int) (*topogen.Graph, error) { return topogen.Internet(n, t.seed) })
	},
	"star":     func(t *topology, e yamltree.Entry) { t.fixed(e, 1) },
	"dumbbell": func(t *topology, e yamltree.Entry) { t.fixed(e, 2) },
	"tree":     (*topology).tree,
	"file":     (*topology).file,
}

func (t *topology) sized(e yamltree.Entry, build func(int) (*topogen.Graph, error)) {
	yamltree.Into(t.Form, &t.graph, func(text string) (*topogen.Graph, error) {
		n, err := units.Count(text)
		if err != nil {
			return nil, err
		}
		return build(n)
	})(e)
}

func (t *topology) fixed(e yamltree.Entry, switches int) {
	if yes, _ := units.Bool(e.Value.Text); !yes && e.Value.Kind != yamltree.Null {
		t.Fail(e.Value.Position, "%s has no size or settings; write %[1]s: true", e.Key)
	}
	t.graph, _ = topogen.Chain(switches)
}

func (t *topology) tree(e yamltree.Entry) {
	var depth, fanout int
	t.Require(e, "depth", "3")
	t.Require(e, "fanout", "2")
	t.Read(e, "{depth: 3, fanout: 2}", yamltree.Fields{
		"depth":  yamltree.Into(t.Form, &depth, units.Count),
		"fanout": yamltree.Into(t.Form, &fanout, units.Count),
	})
	if t.Failures > 0 {
		return
	}
	var err error
	if t.graph, err = topogen.Tree(depth, fanout); err != nil {
		t.Fail(e.Position, "this tree %v", err)
	}
}

func (t *topology) file(e yamltree.Entry) {
	var path string
	yamltree.Into(t.Form, &path, units.Path)(e)
	if t.Failures > 0 {
		return
	}
	if !filepath.IsAbs(path) {
		path = filepath.Join(t.dir, path)
	}
	var err error
	if t.graph, err = topogen.ReadFile(path); err != nil {
		t.Fail(e.Value.Position, "%v", err)
	}
}
