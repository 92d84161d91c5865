//! Working memory that each thread keeps from one call to the next.

use std::cell::{Cell, RefCell};
use std::mem::MaybeUninit;

use faer::dyn_stack::{MemStack, StackReq};

thread_local! {
    /// A stack, so that each depth of nesting finds the buffer that it grew.
    static IDLE_BUFFERS: RefCell<Vec<Vec<f64>>> = const { RefCell::new(Vec::new()) };
    static FAER_MEMORY: Cell<Vec<MaybeUninit<u8>>> = const { Cell::new(Vec::new()) };
}

/// Lends `len` zeros. Calls may nest.
pub fn with_scratch<R>(len: usize, f: impl FnOnce(&mut [f64]) -> R) -> R {
    let mut buffer = IDLE_BUFFERS.with_borrow_mut(Vec::pop).unwrap_or_default();
    buffer.clear();
    buffer.resize(len, 0.0);
    let result = f(&mut buffer);
    IDLE_BUFFERS.with_borrow_mut(|idle| idle.push(buffer));
    result
}

/// Lends one slice of zeros for each length.
pub fn with_buffers<const N: usize, R>(lens: [usize; N], f: impl FnOnce([&mut [f64]; N]) -> R) -> R {
    with_scratch(lens.iter().sum(), |mut rest| {
        f(lens.map(|len| rest.split_off_mut(..len).expect("the scratch is as long as all its parts")))
    })
}

pub(super) fn with_stack<R>(request: StackReq, f: impl FnOnce(&mut MemStack) -> R) -> R {
    let mut memory = FAER_MEMORY.take();
    memory.resize(memory.len().max(request.unaligned_bytes_required()), MaybeUninit::uninit());
    let result = f(MemStack::new(&mut memory));
    FAER_MEMORY.set(memory);
    result
}
