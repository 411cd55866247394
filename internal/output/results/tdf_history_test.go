package results

import (
	"encoding/json"
	"testing"
	"time"
)

func TestTDFHistoryKeepsItsJSON(t *testing.T) {
	const stored = `[{"virtual_seconds":1.000000001,"wall_seconds":0.25,"tdf":4},{"virtual_seconds":315360000.1234567,"wall_seconds":7,"tdf":0.5}]`
	var history TDFHistory
	if err := json.Unmarshal([]byte(stored), &history); err != nil {
		t.Fatal(err)
	}
	if d := history[0]; d.Virtual != time.Second+1 || d.Real != 250*time.Millisecond || d.TDF != 4 {
		t.Errorf("read %+v", d)
	}
	if written, err := json.Marshal(history); err != nil || string(written) != stored {
		t.Errorf("wrote %s, %v", written, err)
	}
}
