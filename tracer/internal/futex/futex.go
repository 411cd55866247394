// Package futex keeps the queues of futex(2). It is plain logic: the caller
// reads the words, and parks and wakes the threads.
package futex

import "slices"

// A Key names a futex word: by address within an address space, or, in shared
// memory, by file and offset.
type Key struct {
	Space         uint64 // 0 in shared memory
	Device, Inode uint64
	Offset        uint64
}

// AnyBits matches every waiter.
const AnyBits = ^uint32(0)

// A Waiter is a thread in a queue.
type Waiter struct {
	Key  Key
	Bits uint32
	// Owner is the id that a priority-inheriting lock takes when it is handed to this waiter.
	Owner uint32
	// Wake is called after the waiter has left its queue.
	Wake func()
}

// Queues holds the waiters of every futex, each in order of arrival. The zero value has none.
type Queues struct {
	byKey    map[Key][]*Waiter
	observer func(key Key, change int)
}

// Observe has a function told of the waiters that there are, and then of each that comes or goes.
func (q *Queues) Observe(observer func(key Key, change int)) {
	q.observer = observer
	for key, queue := range q.byKey {
		observer(key, len(queue))
	}
}

// StopObserving undoes Observe.
func (q *Queues) StopObserving() { q.observer = nil }

// Of returns a futex's queue.
func (q *Queues) Of(key Key) []*Waiter { return q.byKey[key] }

// Add puts w at the end of its queue.
func (q *Queues) Add(w *Waiter) {
	if q.byKey == nil {
		q.byKey = map[Key][]*Waiter{}
	}
	q.byKey[w.Key] = append(q.byKey[w.Key], w)
	if q.observer != nil {
		q.observer(w.Key, 1)
	}
}

// Remove takes w out of its queue, if it is there.
func (q *Queues) Remove(w *Waiter) {
	switch queue, i := q.byKey[w.Key], slices.Index(q.byKey[w.Key], w); {
	case i < 0:
		return
	case len(queue) == 1:
		delete(q.byKey, w.Key)
	case i == 0:
		q.byKey[w.Key] = queue[1:]
	default:
		q.byKey[w.Key] = slices.Delete(queue, i, i+1)
	}
	if q.observer != nil {
		q.observer(w.Key, -1)
	}
}

// Wake wakes up to limit waiters that share a bit with bits, and returns how many.
func (q *Queues) Wake(key Key, limit int, bits uint32) (woken int) {
	for i := 0; woken < limit && i < len(q.byKey[key]); {
		if w := q.byKey[key][i]; w.Bits&bits == 0 {
			i++
		} else {
			q.Remove(w)
			w.Wake()
			woken++
		}
	}
	return woken
}

// Move sends up to limit waiters to the end of another queue, and returns how many.
func (q *Queues) Move(from, to Key, limit int) int {
	count := min(limit, len(q.byKey[from]))
	for range count {
		w := q.byKey[from][0]
		q.Remove(w)
		w.Key = to
		q.Add(w)
	}
	return count
}

// Operate carries out the operation of FUTEX_WAKE_OP on a word's old value. It
// returns the new value, and whether the comparison holds.
func Operate(encoded, old uint32) (value uint32, holds, valid bool) {
	operand, against := int32(encoded<<8)>>20, int32(encoded<<20)>>20
	if encoded>>31 != 0 {
		operand = 1 << (operand & 31)
	}
	was := int32(old)
	results := [...]int32{operand, was + operand, was | operand, was &^ operand, was ^ operand}
	verdicts := [...]bool{was == against, was != against, was < against, was <= against, was > against, was >= against}
	operation, comparison := int(encoded>>28&7), int(encoded>>24&15)
	if operation >= len(results) || comparison >= len(verdicts) {
		return old, false, false
	}
	return uint32(results[operation]), verdicts[comparison], true
}
