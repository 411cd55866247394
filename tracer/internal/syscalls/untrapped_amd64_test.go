package syscalls

import (
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"testing"

	"github.com/vtsandbox/vtsandbox/tracer/internal/seccomp"
)

// untrapped has every call that is in no row of the table, by the reason why it need not be.
var untrapped = map[string]string{
	"it concerns only the caller's memory or registers": `brk munmap mremap mprotect madvise process_madvise remap_file_pages mseal
		mlock mlock2 munlock mlockall munlockall pkey_mprotect pkey_alloc pkey_free map_shadow_stack membarrier arch_prctl modify_ldt
		set_thread_area get_thread_area set_tid_address set_robust_list get_robust_list process_vm_readv process_vm_writev process_mrelease`,
	"it tells or sets what is the same in every run on one machine": `getppid gettid getpgid setpgid getpgrp getsid setsid
		getuid geteuid getgid getegid getresuid getresgid getgroups setuid setgid setreuid setregid setresuid setresgid setfsuid setfsgid setgroups
		capget capset umask uname sethostname setdomainname personality sysfs kcmp rt_sigprocmask rt_sigpending rt_sigreturn sigaltstack
		landlock_create_ruleset landlock_add_rule landlock_restrict_self lsm_get_self_attr lsm_set_self_attr lsm_list_modules`,
	"it is advice to a scheduler that no longer decides": `getpriority setpriority ioprio_get ioprio_set sched_getparam sched_setparam
		sched_getscheduler sched_setscheduler sched_getattr sched_setattr sched_get_priority_max sched_get_priority_min sched_rr_get_interval
		mbind set_mempolicy get_mempolicy set_mempolicy_home_node migrate_pages move_pages rseq_slice_yield`,
	"ptrace reports it": `fork vfork execve execveat`,
	"it makes an object, whose use is trapped": `dup pipe pipe2 socketpair eventfd eventfd2 signalfd signalfd4 epoll_create epoll_create1
		inotify_init inotify_init1 inotify_rm_watch fanotify_mark memfd_create pidfd_open pidfd_getfd
		shmget shmat shmdt semget msgget mq_unlink mq_getsetattr io_setup io_submit io_cancel io_destroy fsopen fsconfig fspick`,
	"it waits for no other guest, and shows no time or number of the host's": `lseek access faccessat faccessat2 getcwd chdir fchdir
		pivot_root umount2 move_mount getxattr lgetxattr fgetxattr getxattrat listxattr llistxattr flistxattr listxattrat file_getattr
		fsync fdatasync sync syncfs sync_file_range msync readahead fadvise64 shutdown getsockname getpeername`,
	"it needs a privilege that no container of ours has": `acct swapon swapoff reboot vhangup iopl ioperm init_module finit_module
		delete_module kexec_load kexec_file_load quotactl quotactl_fd bpf`,
	"Linux has it no longer, never had it, or has it for itself": `uselib _sysctl create_module get_kernel_syms query_module nfsservctl getpmsg
		putpmsg afs_syscall tuxcall security lookup_dcookie epoll_ctl_old epoll_wait_old vserver uretprobe uprobe`,
}

// A newer golang.org/x/sys brings newer calls, each of which someone must look at.
func TestEveryCallIsClassified(t *testing.T) {
	folder, err := exec.Command("go", "list", "-f", "{{.Dir}}", "golang.org/x/sys/unix").Output()
	if err != nil {
		t.Fatal(err)
	}
	source, err := os.ReadFile(filepath.Join(strings.TrimSpace(string(folder)), "zsysnum_linux_amd64.go"))
	if err != nil {
		t.Fatal(err)
	}
	listed := map[string]int{}
	for _, names := range untrapped {
		for name := range strings.FieldsSeq(names) {
			listed[name]++
		}
	}
	for _, match := range regexp.MustCompile(`SYS_(\w+) += (\d+)`).FindAllStringSubmatch(string(source), -1) {
		name := strings.ToLower(match[1])
		nr, _ := strconv.Atoi(match[2])
		places := listed[name]
		if rowsFor(Features{}).of(int32(nr)) != nil {
			if places++; seccomp.Name(int32(nr)) != name {
				t.Errorf("%s is called %q in traces; add it to the names in package seccomp", name, seccomp.Name(int32(nr)))
			}
		}
		if delete(listed, name); places != 1 {
			t.Errorf("%s is classified %d times; give it either a row in the table or a reason to have none", name, places)
		}
	}
	for name := range listed {
		t.Errorf("there is no call %s", name)
	}
}
