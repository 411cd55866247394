// Concurrency bugs in C++, each with a mended twin. Usage: races-c++ list | CASE racy|mended
#include <atomic>
#include <cassert>
#include <cstdio>
#include <future>
#include <map>
#include <memory>
#include <mutex>
#include <string>
#include <thread>
#include <vector>

static bool mended;

template <class... Bodies> static void together(Bodies... bodies) {
	std::thread threads[] = {std::thread(bodies)...};
	for (auto &thread : threads) thread.join();
}

// The owner may let go between expired and lock.
static void weak_expired() {
	auto owner = std::make_shared<std::string>("session");
	std::weak_ptr<std::string> weak = owner;
	together([&] {
		if (mended) {
			if (auto strong = weak.lock()) assert(strong->size() == 7);
		} else if (!weak.expired()) {
			assert(weak.lock()->size() == 7);
		}
	}, [&] { owner.reset(); });
}

// The model calls its view under its own lock, and the view asks the model under its own.
static void observer_cycle() {
	std::mutex model, view;
	int value = 0, shown = 0;
	together([&] {
		std::unique_lock changing(model);
		int now = ++value;
		if (mended) changing.unlock();
		std::lock_guard notifying(view);
		shown = now;
	}, [&] {
		std::lock_guard drawing(view);
		std::lock_guard asking(model);
		shown = value;
	});
}

// Every method takes the lock, but the stack may be drained between empty and pop.
static void empty_then_pop() {
	struct {
		std::mutex mutex;
		std::vector<int> items = std::vector<int>(20, 1);
		bool empty() {
			std::lock_guard held(mutex);
			return items.empty();
		}
		int pop() {
			std::lock_guard held(mutex);
			if (mended && items.empty()) return 0;
			int item = items.at(items.size() - 1);
			items.pop_back();
			return item;
		}
	} stack;
	std::atomic<int> total = 0;
	auto drain = [&] { while (!stack.empty()) total += stack.pop(); };
	together(drain, drain, drain);
	assert(total == 20);
}

// The first of three replicas to answer keeps the promise, and two may think that they are first.
static void promise_twice() {
	std::promise<int> reply;
	auto future = reply.get_future();
	std::atomic<bool> answered = false;
	auto replica = [&] {
		if (mended ? answered.exchange(true) : answered.load()) return;
		reply.set_value(42);
		answered = true;
	};
	together(replica, replica, replica);
	assert(future.get() == 42);
}

// Use after free: a reference into a vector outlives the lock, and the vector grows.
static void escaped_reference() {
	std::mutex mutex;
	std::vector<long> ids = {1001};
	together([&] {
		for (int i = 0; i < 10; i++) {
			std::unique_lock held(mutex);
			const long &first = ids.front();
			if (!mended) held.unlock();
			assert(first == 1001);
		}
	}, [&] {
		for (long id = 1002; id < 1010; id++) {
			std::lock_guard held(mutex);
			ids.push_back(id);
		}
	});
}

int main(int argc, char **argv) {
	const std::map<std::string, void (*)()> cases = {
		{"weak-expired", weak_expired},
		{"observer-cycle", observer_cycle},
		{"empty-then-pop", empty_then_pop},
		{"promise-twice", promise_twice},
		{"escaped-reference", escaped_reference},
	};
	std::vector<std::string> args(argv + 1, argv + argc);
	if (args.size() == 1 && args[0] == "list") {
		for (auto &entry : cases) std::puts(entry.first.c_str());
		return 0;
	}
	if (args.size() != 2 || !cases.count(args[0]) || (args[1] != "racy" && args[1] != "mended")) {
		std::fputs("usage: races-c++ list | CASE racy|mended\n", stderr);
		return 64;
	}
	mended = args[1] == "mended";
	cases.at(args[0])();
}
