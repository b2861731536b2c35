//! Work on every core, with the results in the order of the items.
//!
//! Each of rayon's iterator chains compiles a whole scheduler of its own. These share one, for an indirect call an item.

use std::sync::atomic::AtomicPtr;
use std::sync::atomic::Ordering::Relaxed;

use rayon::prelude::*;

/// The result of `work` on each item.
pub fn map<T: Send, R: Send>(items: impl IntoIterator<Item = T>, work: impl Fn(T) -> R + Sync) -> Vec<R> {
    let mut items = Vec::from_iter(items);
    let count = items.len();
    let mut results = Vec::<R>::with_capacity(count);
    // SAFETY: this only gives the items up, so that none is dropped twice. A panic leaks those that are left.
    unsafe { items.set_len(0) };
    // Atomic only so that threads may share them.
    let from = AtomicPtr::new(items.as_mut_ptr());
    let to = AtomicPtr::new(results.as_mut_ptr());
    for_each_index(count, &|index| {
        // SAFETY: each index comes once and lies within both buffers, and items and results may change threads.
        unsafe { to.load(Relaxed).add(index).write(work(from.load(Relaxed).add(index).read())) }
    });
    // SAFETY: every result has been written, or a panic has been passed on.
    unsafe { results.set_len(count) };
    results
}

/// [`map`], with a call of `tick` after each item.
pub fn map_with_progress<T: Send, R: Send>(
    items: impl IntoIterator<Item = T>,
    work: impl Fn(T) -> R + Sync,
    tick: impl Fn() + Sync,
) -> Vec<R> {
    map(items, |item| {
        let result = work(item);
        tick();
        result
    })
}

/// The results that there are.
pub fn filter_map<T: Send, R: Send>(
    items: impl IntoIterator<Item = T>,
    work: impl Fn(T) -> Option<R> + Sync,
) -> Vec<R> {
    map(items, work).into_iter().flatten().collect()
}

/// The results of each item, one after another.
pub fn flat_map<T: Send, R: Send, Results: IntoIterator<Item = R>>(
    items: impl IntoIterator<Item = T>,
    work: impl Fn(T) -> Results + Sync,
) -> Vec<R> {
    let mut all = Vec::new();
    for mut results in map(items, |item| Vec::from_iter(work(item))) {
        all.append(&mut results);
    }
    all
}

/// Does `work` on each item.
pub fn for_each<T: Send>(items: impl IntoIterator<Item = T>, work: impl Fn(T) + Sync) {
    map(items, work);
}

/// Does two jobs, at once if a core is free.
pub fn join<A: Send, B: Send>(a: impl FnOnce() -> A + Send, b: impl FnOnce() -> B + Send) -> (A, B) {
    let mut from_a = None;
    let mut from_b = None;
    join_boxed(Box::new(|| from_a = Some(a())), Box::new(|| from_b = Some(b())));
    from_a.zip(from_b).expect("both jobs have run")
}

#[inline(never)]
fn for_each_index(count: usize, work: &(dyn Fn(usize) + Sync)) {
    (0..count).into_par_iter().for_each(work);
}

#[inline(never)]
fn join_boxed(a: Box<dyn FnOnce() + Send + '_>, b: Box<dyn FnOnce() + Send + '_>) {
    rayon::join(a, b);
}

#[cfg(test)]
mod tests {
    use std::sync::Arc;

    use super::*;

    #[test]
    fn results_keep_the_order_of_the_items() {
        assert_eq!(map(0..1000, |n| n.to_string()), (0..1000).map(|n| n.to_string()).collect::<Vec<_>>());
        assert_eq!(filter_map(0..4_usize, |n| n.checked_sub(2)), [0, 1]);
        assert_eq!(flat_map(0..4, |n| 0..n), [0, 0, 1, 0, 1, 2]);
        assert_eq!(join(|| 1, || map(0..0, |n| n)), (1, Vec::new()));
    }

    #[test]
    fn each_item_is_dropped_once_and_a_panic_is_passed_on() {
        let shared = Arc::new(());
        for_each(vec![shared.clone(); 100], drop);
        assert_eq!(Arc::strong_count(&shared), 1);
        assert!(std::panic::catch_unwind(|| map(vec![String::from("a"); 9], |text| text[2..].to_owned())).is_err());
    }
}
