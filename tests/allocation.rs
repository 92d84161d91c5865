//! A solve after set-up allocates nothing.

use std::alloc::{GlobalAlloc, Layout, System};
use std::cell::Cell;

use l2o::{Method, Model, Options, Samples, Status, Training};

thread_local! {
    static ALLOCATIONS: Cell<usize> = const { Cell::new(0) };
}

struct Counting;

// SAFETY: every call goes to the system allocator unchanged.
unsafe impl GlobalAlloc for Counting {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        ALLOCATIONS.set(ALLOCATIONS.get() + 1);
        // SAFETY: the caller upholds the contract of `alloc`.
        unsafe { System.alloc(layout) }
    }

    unsafe fn dealloc(&self, pointer: *mut u8, layout: Layout) {
        // SAFETY: the pointer came from `System.alloc` with this layout.
        unsafe { System.dealloc(pointer, layout) }
    }
}

#[global_allocator]
static ALLOCATOR: Counting = Counting;

#[test]
fn no_solve_allocates() {
    let splitting =
        ["quadcopter", "dense_qp", "masses", "vehicle", "kalman", "ellipsoid", "entropy", "microgrid", "logistic"]
            .map(|name| (name, Some(Method::Admm)));
    let chosen = ["quadcopter", "vehicle", "ellipsoid", "entropy", "microgrid", "logistic", "lasso", "markowitz"]
        .map(|name| (name, None));
    for (name, method) in splitting
        .into_iter()
        .chain(chosen)
        .chain([("quadcopter", Some(Method::DouglasRachford)), ("logistic", Some(Method::ProxGradient))])
        .chain(["dense_qp", "sine_qp", "power_flow"].map(|name| (name, Some(Method::Descent))))
    {
        // A thread of its own has no scratch memory left from another model.
        let check = move || {
            let model = Model::from_file(format!("{}/examples/{name}.l2o", env!("CARGO_MANIFEST_DIR"))).unwrap();
            let mut options = Options::default();
            options.method = method;
            let mut solver = model.solver_with(options).unwrap();
            let instances = solver.instances(&Samples::drawn(3, 0)).unwrap();
            let solved = if matches!(name, "sine_qp" | "power_flow") { Status::Feasible } else { Status::Optimal };
            let before = ALLOCATIONS.get();
            for instance in &instances {
                instance.iter().for_each(|(parameter, values)| solver.set(parameter, values).unwrap());
                assert_eq!(solver.solve().unwrap().status(), solved);
            }
            assert_eq!(ALLOCATIONS.get(), before, "{name} by {method:?}");
        };
        std::thread::spawn(check).join().unwrap();
    }
}

#[test]
fn no_solve_from_a_forecast_allocates() {
    for (name, block) in [
        ("ellipsoid", "newton { learn warm_start(hidden = [8]), learn schedule }"),
        ("quadcopter", "active_set { learn warm_start }"),
    ] {
        let text = std::fs::read_to_string(format!("{}/examples/{name}.l2o", env!("CARGO_MANIFEST_DIR"))).unwrap();
        let mut solver = format!("{text}\nsolver {block}").parse::<Model>().unwrap().solver().unwrap();
        let mut training = Training::default();
        training.samples = Some(60);
        training.epochs = Some(2);
        solver.train(&training).unwrap();
        let instances = solver.instances(&Samples::drawn(3, 0)).unwrap();
        let before = ALLOCATIONS.get();
        for instance in &instances {
            instance.iter().for_each(|(parameter, values)| solver.set(parameter, values).unwrap());
            assert_eq!(solver.solve().unwrap().status(), Status::Optimal);
        }
        assert_eq!(ALLOCATIONS.get(), before, "{name}");
    }
}
