#include <csignal>
#include <cstdio>
#include <thread>

namespace bank {
int total;

struct Account {
	__attribute__((always_inline)) void check() {
		raise(SIGUSR2); // in check
		total++;
	}
	template <typename T> __attribute__((noinline, noclone)) void deposit(T amount) {
		check(); // in deposit
		total += amount;
	}
};

__attribute__((noinline)) static void work() {
	Account().deposit(1); // in work
	total++;
}
}

int main() {
	printf("%p\n", &bank::total);
	fflush(stdout);
	std::thread(bank::work).join();
}
