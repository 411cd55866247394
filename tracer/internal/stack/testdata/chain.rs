use std::sync::atomic::{AtomicU64, Ordering::SeqCst};

extern "C" {
    fn raise(signal: i32) -> i32;
}

static COUNTER: AtomicU64 = AtomicU64::new(0);

#[inline(always)]
fn inlined() {
    unsafe { raise(12) }; // in inlined
    COUNTER.fetch_add(1, SeqCst);
}

#[inline(never)]
fn inner() {
    inlined(); // in inner
}

#[inline(never)]
fn outer() {
    inner(); // in outer
    COUNTER.fetch_add(1, SeqCst);
}

fn main() {
    println!("{:p}", &COUNTER);
    std::thread::spawn(outer).join().unwrap();
}
