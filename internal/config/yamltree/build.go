package yamltree

import "slices"

// NewText makes a scalar, whose mistakes are reported at p.
func (p Position) NewText(text string) *Value { return &Value{Position: p, Kind: Scalar, Text: text} }

// NewList makes a list, whose mistakes are reported at p.
func (p Position) NewList(items ...*Value) *Value {
	return &Value{Position: p, Kind: List, Items: items}
}

// NewMapping makes a mapping, whose mistakes are reported at p. Of entries with one key, it keeps the last.
func (p Position) NewMapping(entries ...Entry) *Value {
	v := &Value{Position: p, Kind: Mapping}
	for _, entry := range entries {
		v.Set(entry)
	}
	return v
}

// NewEntry makes a key with a scalar.
func (p Position) NewEntry(key, text string) Entry { return Entry{p, key, p.NewText(text)} }

// Under makes v the value of a key.
func (v *Value) Under(key string) Entry { return Entry{v.Position, key, v} }

// Set replaces a mapping's entry of that key, or else adds one.
func (v *Value) Set(entry Entry) {
	if i := slices.IndexFunc(v.Entries, func(other Entry) bool { return other.Key == entry.Key }); i >= 0 {
		v.Entries[i] = entry
	} else {
		v.Entries = append(v.Entries, entry)
	}
}

// Without returns a shallow copy that lacks the key.
func (v *Value) Without(key string) *Value {
	rest := *v
	rest.Entries = slices.DeleteFunc(slices.Clone(v.Entries), func(entry Entry) bool { return entry.Key == key })
	return &rest
}

// Weight measures a value as [MaxWeight] does.
func (v *Value) Weight() int {
	weight := 1 + len(v.Text)/BytesPerWeight
	for _, item := range v.Items {
		weight += item.Weight()
	}
	for _, entry := range v.Entries {
		weight += len(entry.Key)/BytesPerWeight + entry.Value.Weight()
	}
	return weight
}
