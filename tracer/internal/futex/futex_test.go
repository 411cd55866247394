package futex

import (
	"slices"
	"testing"

	"pgregory.net/rapid"
)

func TestQueuesAgreeWithOneList(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		q := Queues{}
		var model, woken []*Waiter
		key := rapid.Custom(func(t *rapid.T) Key { return Key{Offset: rapid.Uint64Range(0, 2).Draw(t, "offset")} })
		bits, limit := rapid.Uint32Range(1, 3), rapid.IntRange(0, 3)
		take := func(k Key, most int, mask uint32) (taken []*Waiter) {
			model = slices.DeleteFunc(model, func(w *Waiter) bool {
				match := w.Key == k && w.Bits&mask != 0 && len(taken) < most
				if match {
					taken = append(taken, w)
				}
				return match
			})
			return taken
		}
		t.Repeat(map[string]func(*rapid.T){
			"wait": func(t *rapid.T) {
				w := &Waiter{Key: key.Draw(t, "key"), Bits: bits.Draw(t, "bits")}
				w.Wake = func() { woken = append(woken, w) }
				q.Add(w)
				model = append(model, w)
			},
			"wake": func(t *rapid.T) {
				k, most, mask := key.Draw(t, "key"), limit.Draw(t, "limit"), bits.Draw(t, "bits")
				want := take(k, most, mask)
				woken = nil
				if n := q.Wake(k, most, mask); n != len(want) || !slices.Equal(woken, want) {
					t.Fatalf("woke %d: %v, want %v", n, woken, want)
				}
			},
			"move": func(t *rapid.T) {
				from, to, most := key.Draw(t, "from"), key.Draw(t, "to"), limit.Draw(t, "limit")
				want := take(from, most, AnyBits)
				if model = append(model, want...); q.Move(from, to, most) != len(want) {
					t.Fatalf("did not move %d", len(want))
				}
			},
			"give up": func(t *rapid.T) {
				if len(model) > 0 {
					i := rapid.IntRange(0, len(model)-1).Draw(t, "waiter")
					q.Remove(model[i])
					model = slices.Delete(model, i, i+1)
				}
			},
		})
	})
}

func TestOperate(t *testing.T) {
	encode := func(op, operand, comparison, against uint32) uint32 {
		return op<<28 | comparison<<24 | operand&0xfff<<12 | against&0xfff
	}
	for _, c := range []struct {
		name               string
		encoded, old, want uint32
		holds, valid       bool
	}{
		{"set, if it was greater", encode(0, 0, 4, 1), 2, 0, true, true},
		{"add a negative number", encode(1, 0xfff, 0, 9), 5, 4, false, true},
		{"or a shifted bit", encode(8|2, 4, 1, 0), 1, 17, true, true},
		{"compare with sign", encode(4, 1, 2, 0), 0xffffffff, 0xfffffffe, true, true},
		{"unknown operation", encode(5, 0, 0, 0), 7, 7, false, false},
	} {
		if got, holds, valid := Operate(c.encoded, c.old); got != c.want || holds != c.holds || valid != c.valid {
			t.Errorf("%s: got %#x, %v, %v", c.name, got, holds, valid)
		}
	}
}
