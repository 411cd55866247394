// Concurrency bugs in safe Rust, each with a mended twin. Usage: races-rust list | CASE racy|mended
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::SeqCst};
use std::sync::{Arc, Condvar, Mutex, RwLock};
use std::thread;

// Two owners each fail to unwrap while the other is alive, and nobody flushes.
fn last_owner(mended: bool) {
    let (flushed, leaving) = (&AtomicUsize::new(0), &Mutex::new(()));
    let buffer = Arc::new(vec![1, 2, 3]);
    thread::scope(|scope| {
        for owner in [buffer.clone(), buffer] {
            scope.spawn(move || {
                let _turn = mended.then(|| leaving.lock().unwrap());
                let last = Arc::try_unwrap(owner).ok();
                if let Some(items) = last {
                    flushed.fetch_add(items.len(), SeqCst);
                }
            });
        }
    });
    assert_eq!(flushed.load(SeqCst), 3);
}

// A guard that is a temporary of a match lives through its arms, and so closes a cycle.
fn guard_in_match(mended: bool) {
    let (queue, done) = (Mutex::new(vec![1, 2]), Mutex::new(0));
    thread::scope(|scope| {
        scope.spawn(|| loop {
            if mended {
                let next = queue.lock().unwrap().pop();
                match next {
                    Some(job) => *done.lock().unwrap() += job,
                    None => break,
                }
            } else {
                match queue.lock().unwrap().pop() {
                    Some(job) => *done.lock().unwrap() += job,
                    None => break,
                }
            }
        });
        scope.spawn(|| {
            let done = done.lock().unwrap();
            assert!(*done + queue.lock().unwrap().iter().sum::<i32>() <= 3);
        });
    });
}

// The flag is tested before the mutex is taken.
fn missed_notify(mended: bool) {
    let (ready, mutex, changed) = (AtomicBool::new(false), Mutex::new(()), Condvar::new());
    thread::scope(|scope| {
        scope.spawn(|| {
            while !ready.load(SeqCst) {
                let held = mutex.lock().unwrap();
                if !mended || !ready.load(SeqCst) {
                    drop(changed.wait(held).unwrap());
                }
            }
        });
        scope.spawn(|| {
            let _held = mutex.lock().unwrap();
            ready.store(true, SeqCst);
            changed.notify_all();
        });
    });
}

// An index found under the read lock is used under the write lock.
fn stale_index(mended: bool) {
    let clients = &RwLock::new((0..8).collect::<Vec<i32>>());
    thread::scope(|scope| {
        for id in 0..4 {
            scope.spawn(move || {
                if mended {
                    clients.write().unwrap().retain(|&client| client != id);
                } else {
                    let index = clients.read().unwrap().iter().position(|&client| client == id);
                    clients.write().unwrap().remove(index.unwrap());
                }
            });
        }
    });
    assert_eq!(*clients.read().unwrap(), [4, 5, 6, 7]);
}

const CASES: [(&str, fn(bool)); 4] = [
    ("last-owner", last_owner),
    ("guard-in-match", guard_in_match),
    ("missed-notify", missed_notify),
    ("stale-index", stale_index),
];

fn main() {
    let args: Vec<String> = std::env::args().skip(1).collect();
    if args == ["list"] {
        return CASES.iter().for_each(|(name, _)| println!("{name}"));
    }
    for (name, run) in CASES {
        if args == [name, "racy"] || args == [name, "mended"] {
            return run(args[1] == "mended");
        }
    }
    eprintln!("usage: races-rust list | CASE racy|mended");
    std::process::exit(64);
}
