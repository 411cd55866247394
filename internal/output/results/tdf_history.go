package results

import (
	"encoding/json"
	"math"
	"time"

	"github.com/vtsandbox/vtsandbox/internal/base/dilation"
)

// A TDFHistory lists the changes of a time dilation factor. Its JSON gives their times in seconds.
type TDFHistory []dilation.Dilation

type tdfHistoryJSON []struct {
	VirtualSeconds float64 `json:"virtual_seconds"`
	WallSeconds    float64 `json:"wall_seconds"`
	TDF            float64 `json:"tdf"`
}

// MarshalJSON implements [json.Marshaler].
func (h TDFHistory) MarshalJSON() ([]byte, error) {
	entries := make(tdfHistoryJSON, len(h))
	for i, d := range h {
		entries[i].VirtualSeconds, entries[i].WallSeconds, entries[i].TDF = d.Virtual.Seconds(), d.Real.Seconds(), d.TDF
	}
	return json.Marshal(entries)
}

// UnmarshalJSON implements [json.Unmarshaler].
func (h *TDFHistory) UnmarshalJSON(data []byte) error {
	var entries tdfHistoryJSON
	if err := json.Unmarshal(data, &entries); err != nil {
		return err
	}
	*h = nil
	for _, e := range entries {
		*h = append(*h, dilation.Dilation{Virtual: fromSeconds(e.VirtualSeconds), Real: fromSeconds(e.WallSeconds), TDF: e.TDF})
	}
	return nil
}

// fromSeconds converts the fraction separately, so that a long duration is written back as the same number.
func fromSeconds(seconds float64) time.Duration {
	whole, fraction := math.Modf(seconds)
	return time.Duration(whole)*time.Second + time.Duration(math.Round(fraction*float64(time.Second)))
}
