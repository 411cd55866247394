// Package profile is the file in which `vtsandbox calibrate` says how this host's devices slow down when they are shared.
package profile

import (
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"time"

	"github.com/vtsandbox/vtsandbox/internal/config/yamltree"
)

// Version changes when a field changes its meaning or goes away.
const Version = 1

// A Profile is described in docs/disks.md.
type Profile struct {
	Version int `json:"version"`
	// Fits has one for each kind of operation.
	Fits map[string]Fit `json:"fits"`
}

// A Fit is the line of VT-IO (Chen, Hu, Qu and Jin, 2023): alone, an operation
// would have taken W × its measured time / the number under way + B.
type Fit struct {
	W        float64 `json:"w"`
	BSeconds float64 `json:"b_seconds"`
	// Points is how many it was fitted to, and Error their mean relative distance from it.
	Points int     `json:"points"`
	Error  float64 `json:"error"`
}

// Apply estimates the time that an operation would have taken alone. Its argument is the measured time divided by the number of
// operations under way.
func (f Fit) Apply(share time.Duration) time.Duration {
	return max(time.Duration(f.W*float64(share)+f.BSeconds*float64(time.Second)), 0)
}

// DefaultPath returns where the user's profile is kept.
func DefaultPath() (string, error) {
	folder, err := os.UserConfigDir()
	return filepath.Join(folder, "vtsandbox", "profile.json"), err
}

// Load reads a profile. With no path it reads the user's, which is empty if there is none.
func Load(path string) (Profile, error) {
	p, named := Profile{Version: Version, Fits: map[string]Fit{}}, path != ""
	var err error
	if !named {
		if path, err = DefaultPath(); err != nil {
			return p, nil
		}
	}
	data, err := os.ReadFile(path)
	if !named && (errors.Is(err, fs.ErrNotExist) || errors.Is(err, fs.ErrPermission)) {
		return p, nil
	} else if err != nil {
		return p, fmt.Errorf("read the profile: %w", err)
	}
	data, mistake := yamltree.JSON(data)
	if mistake != nil {
		return p, fmt.Errorf("%s is not a profile: line %d: %s; mend it, or make one with: vtsandbox calibrate", path, max(mistake.Line, 1), mistake.Cause)
	}
	p.Version = 0
	switch err := json.Unmarshal(data, &p); {
	case p.Version > Version:
		return p, fmt.Errorf("the profile %s has format version %d, and this vtsandbox reads up to %d; use a newer one", path, p.Version, Version)
	case err != nil || p.Version < 1 || p.Fits == nil:
		return p, fmt.Errorf("%s is not a profile; make one with: vtsandbox calibrate", path)
	}
	for kind, f := range p.Fits {
		if f.W < 0 || f.W > 1e6 || f.BSeconds < -1e6 || f.BSeconds > 1e6 {
			return p, fmt.Errorf("the profile %s has no sensible fit for %q; make another with: vtsandbox calibrate", path, kind)
		}
	}
	return p, nil
}

// LoadToChange is Load for a file that may have yet to be made, and makes its folder.
func LoadToChange(path string) (Profile, error) {
	if _, err := os.Stat(path); errors.Is(err, fs.ErrNotExist) {
		return Profile{Version: Version, Fits: map[string]Fit{}}, os.MkdirAll(filepath.Dir(path), 0o777)
	}
	return Load(path)
}

// Save writes the profile atomically.
func (p Profile) Save(path string) error {
	data, err := json.MarshalIndent(p, "", "  ")
	if err == nil {
		err = os.WriteFile(path+".new", append(data, '\n'), 0o666)
	}
	if err == nil {
		err = os.Rename(path+".new", path)
	}
	if err != nil {
		return fmt.Errorf("save the profile: %w", err)
	}
	return nil
}
