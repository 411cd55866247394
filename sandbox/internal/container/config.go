package container

// #include "stage2.h"
import "C"

import (
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/moby/sys/capability"
	"github.com/moby/sys/user"
	"github.com/opencontainers/cgroups"
	"github.com/opencontainers/runc/libcontainer"
	"github.com/opencontainers/runc/libcontainer/configs"
	"github.com/opencontainers/runc/libcontainer/configs/validate"
	"golang.org/x/sys/unix"
)

const rootMount = C.VTS_ROOT

// create returns a container that has yet to start, and completes process to run in it.
func create(spec Spec, s *scaffold, process *libcontainer.Process) (*libcontainer.Container, error) {
	config := configs.Config{
		Rootfs: s.root, Mounts: mounts(spec), NoNewKeyring: true,
		Namespaces: configs.Namespaces{
			{Type: configs.NEWUSER}, {Type: configs.NEWNS}, {Type: configs.NEWPID}, {Type: configs.NEWIPC}, {Type: configs.NEWUTS},
		},
		RootlessEUID: os.Geteuid() != 0, RootlessCgroups: true,
		Cgroups: &cgroups.Cgroup{Rootless: true, Resources: &cgroups.Resources{}},
		Umask:   new(umask()),
	}
	if spec.Node != nil {
		config.Hostname, config.Networks = spec.Node.Name, []*configs.Network{{Type: "loopback"}}
		config.Namespaces.Add(configs.NEWNET, "")
	}
	if err := grantIdentity(&config, process); err != nil {
		return nil, err
	}
	if err := validate.Validate(&config); err != nil {
		return nil, err
	}
	return loadWithoutCgroups(s.path, config)
}

// loadWithoutCgroups stands in for libcontainer.Create. That makes cgroups
// wherever it has the right to, which is slow, takes the command out of its
// caller's limits, and leaves them behind if we are killed. Only a container
// that is loaded from a saved state can be told that it has none.
func loadWithoutCgroups(stateRoot string, config configs.Config) (*libcontainer.Container, error) {
	const id = "state"
	state, err := json.Marshal(libcontainer.State{
		BaseState:   libcontainer.BaseState{ID: id, Config: config, InitProcessPid: -1},
		CgroupPaths: map[string]string{"": "/nonexistent"},
	})
	if err == nil {
		err = os.Mkdir(filepath.Join(stateRoot, id), 0o711)
	}
	if err == nil {
		err = os.WriteFile(filepath.Join(stateRoot, id, "state.json"), state, 0o600)
	}
	if err != nil {
		return nil, fmt.Errorf("save the container's state: %w", err)
	}
	return libcontainer.Load(stateRoot, id)
}

// umask reads ours without changing it for a moment, as umask(2) would.
func umask() uint32 {
	status, _ := os.ReadFile("/proc/self/status")
	_, rest, _ := strings.Cut(string(status), "Umask:")
	mask := uint32(0o022)
	_, _ = fmt.Sscanf(rest, "%o", &mask)
	return mask
}

// grantIdentity makes the caller the container's root. The real root also keeps every other id that it has.
func grantIdentity(config *configs.Config, process *libcontainer.Process) error {
	supported, err := capability.ListSupported()
	if err != nil {
		return fmt.Errorf("list the kernel's capabilities: %w", err)
	}
	var all []string
	for _, c := range supported {
		all = append(all, "CAP_"+strings.ToUpper(c.String()))
	}
	config.Capabilities = &configs.Capabilities{Bounding: all, Effective: all, Permitted: all}
	if config.RootlessEUID {
		config.UIDMappings = []configs.IDMap{{HostID: int64(os.Geteuid()), Size: 1}}
		config.GIDMappings = []configs.IDMap{{HostID: int64(os.Getegid()), Size: 1}}
		return nil
	}
	if config.UIDMappings, err = sameIDs("/proc/self/uid_map"); err != nil {
		return err
	}
	if config.GIDMappings, err = sameIDs("/proc/self/gid_map"); err != nil {
		return err
	}
	process.GID = os.Getegid()
	if policy, _ := os.ReadFile("/proc/self/setgroups"); strings.HasPrefix(string(policy), "deny") {
		config.RootlessEUID = true // the root of someone's user namespace
		return nil
	}
	process.AdditionalGroups, err = os.Getgroups()
	return err
}

func sameIDs(ownMap string) ([]configs.IDMap, error) {
	ranges, err := user.ParseIDMapFile(ownMap)
	if err != nil {
		return nil, fmt.Errorf("read %s: %w", ownMap, err)
	}
	var same []configs.IDMap
	for _, r := range ranges {
		same = append(same, configs.IDMap{ContainerID: r.ID, HostID: r.ID, Size: r.Count})
	}
	return same, nil
}

func bind(source, destination string) *configs.Mount {
	return &configs.Mount{Device: "bind", Source: source, Destination: destination, Flags: unix.MS_BIND | unix.MS_REC}
}

func mounts(spec Spec) []*configs.Mount {
	const plain = unix.MS_NOSUID | unix.MS_NOEXEC
	root := []*configs.Mount{bind("/", rootMount)}
	if spec.Root != "" {
		root = []*configs.Mount{bind("/", hostMount), bind(spec.Root, rootMount), bind("/dev", rootMount+"/dev")}
	}
	proc := func(at string) *configs.Mount {
		return &configs.Mount{Device: "proc", Source: "proc", Destination: at, Flags: plain | unix.MS_NODEV}
	}
	ofScaffold := []*configs.Mount{bind("/dev", "/dev"), proc("/proc")} // for libcontainer
	if spec.zygote {
		return slices.Concat(root, ofScaffold)
	}
	ptys := &configs.Mount{Device: "devpts", Source: "devpts", Destination: rootMount + "/dev/pts", Flags: plain, Data: "newinstance,ptmxmode=0666,mode=0620"}
	return slices.Concat(root, []*configs.Mount{proc(rootMount + "/proc"), ptys}, ofScaffold, spec.Node.mounts())
}
