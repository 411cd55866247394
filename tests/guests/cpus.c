/* Every way to count processors gives the same answer. */
#include "guest.h"

#include <sys/sysinfo.h>

/* The default of --cpus. */
#define VIRTUAL_CPUS 2

static cpu_set_t allowed_cpus(pid_t tid)
{
	cpu_set_t set;

	OK(sched_getaffinity(tid, sizeof set, &set));
	return set;
}

CASE(counts_agree)
{
	cpu_set_t allowed = allowed_cpus(0);
	long online = sysconf(_SC_NPROCESSORS_ONLN);

	CHECK_RANGE(CPU_COUNT(&allowed), 1, online);
	CHECK_EQ(get_nprocs(), online);
	CHECK(sysconf(_SC_NPROCESSORS_CONF) >= online);
	if (virtual_time) {
		CHECK_EQ(CPU_COUNT(&allowed), VIRTUAL_CPUS);
		CHECK_EQ(online, VIRTUAL_CPUS);
		CHECK_EQ(sysconf(_SC_NPROCESSORS_CONF), VIRTUAL_CPUS);
	}
}

CASE(current_cpu_is_allowed)
{
	cpu_set_t allowed = allowed_cpus(getpid());
	unsigned cpu;

	CHECK(CPU_ISSET(OK(sched_getcpu()), &allowed));
	OK(getcpu(&cpu, NULL));
	CHECK(CPU_ISSET(cpu, &allowed));
	OK(syscall(SYS_getcpu, &cpu, NULL, NULL));
	CHECK(CPU_ISSET(cpu, &allowed));
}

CASE(affinity_is_kept_and_inherited)
{
	cpu_set_t one;

	CPU_ZERO(&one);
	CPU_SET(OK(sched_getcpu()), &one);
	OK(sched_setaffinity(0, sizeof one, &one));
	cpu_set_t own = allowed_cpus(0);
	CHECK(CPU_EQUAL(&own, &one));

	pid_t child = fork_child();
	if (child == 0) {
		cpu_set_t inherited = allowed_cpus(0);

		CHECK(CPU_EQUAL(&inherited, &one));
		_exit(0);
	}
	CHECK_EXITS(child, 0);
}

CASE(bad_affinity_is_refused)
{
	cpu_set_t set;

	CPU_ZERO(&set);
	FAILS(sched_setaffinity(0, sizeof set, &set), EINVAL);
	FAILS(syscall(SYS_sched_getaffinity, 0, 1, &set), EINVAL);
	FAILS(syscall(SYS_sched_getaffinity, 0, sizeof set, 8L), EFAULT);
	FAILS(sched_getaffinity(INT_MAX, sizeof set, &set), ESRCH);
}
