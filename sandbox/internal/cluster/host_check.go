package cluster

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"slices"
)

// This file has the coordinator compare a worker's fingerprints with those of its own machine.

// compare checks the files that a job has read against this machine's, each only once for a worker.
func (m *member) compare(read map[string]fingerprint, warn func(string)) error {
	paths := m.unverified(slices.Sorted(maps.Keys(read)))
	for _, path := range paths {
		if err := compareWithOurs(path, read[path], m, warn); err != nil {
			return err
		}
	}
	m.markVerified(paths)
	return nil
}

func (m *member) unverified(paths []string) []string {
	m.pool.mutex.Lock()
	defer m.pool.mutex.Unlock()
	return slices.DeleteFunc(slices.Clone(paths), func(path string) bool { return m.verified[path] })
}

func (m *member) markVerified(paths []string) {
	m.pool.mutex.Lock()
	defer m.pool.mutex.Unlock()
	for _, path := range paths {
		m.verified[path] = true
	}
}

// checkHost refuses a remote worker whose files at these paths differ from ours, and warns if its host properties do.
func (m *member) checkHost(paths []string, warn func(string)) error {
	if !m.pool.remote() {
		return nil
	}
	paths = m.unverified(paths)
	var n status
	err := m.Send(request{WantsFingerprint: true, Paths: paths})
	own := fingerprintHost(paths)
	if err = cmp.Or(err, m.Receive(&n)); err == nil && n.Host == nil {
		err = errors.New(m.String() + ": " + n.Error)
	}
	if err != nil {
		return err
	}
	for i, path := range paths {
		if problem := own.Sums[i].diff(n.Host.Sums[i]); problem != "" {
			return fmt.Errorf("%q %s on %s; the result would not be that of this machine, so copy it there", path, problem, m)
		}
	}
	if difference := own.Properties.diff(n.Host.Properties); difference != "" {
		warn(fmt.Sprintf("%s differs from this machine in %s, which programs can see; a run here may give another digest", m, difference))
	}
	m.markVerified(paths)
	m.properties = n.Host.Properties
	return nil
}
