package schedule

import "context"

// An Exchange hands one run its plans, and takes its records. Both are by the name of a node, and a command's name is "".
// It travels in the run's context, which keeps these types out of package sandbox's API.
type Exchange struct {
	Plans   map[string]Plan
	Records map[string]*Record
}

type exchangeKey struct{}

// WithExchange returns a context for one run of a command or an experiment under chaos.
func WithExchange(ctx context.Context, x *Exchange) context.Context {
	return context.WithValue(ctx, exchangeKey{}, x)
}

// ExchangeOf returns nil if the context has none.
func ExchangeOf(ctx context.Context) *Exchange {
	x, _ := ctx.Value(exchangeKey{}).(*Exchange)
	return x
}

// Keep adds a node's record, unless that or the exchange is nil.
func (x *Exchange) Keep(node string, r *Record) {
	if x == nil || r == nil {
		return
	}
	if x.Records == nil {
		x.Records = map[string]*Record{}
	}
	x.Records[node] = r
}
