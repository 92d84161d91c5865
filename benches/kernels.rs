//! The inner loops under criterion, and then each as a share of this machine's peak: `cargo bench --bench kernels`.

use std::time::{Duration, Instant};

use criterion::{Criterion, Throughput};

fn main() -> l2o::Result<()> {
    let brief = Criterion::default().warm_up_time(Duration::from_millis(200)).measurement_time(Duration::from_secs(1));
    let (mut criterion, mut rates) = (brief.configure_from_args(), Vec::new());
    let mut group = criterion.benchmark_group("kernels");
    for (name, multiply_adds, mut call) in l2o::bench::kernels()? {
        let mut best: f64 = 0.0;
        group.throughput(Throughput::Elements(multiply_adds as u64)).bench_function(name, |bencher| {
            bencher.iter_custom(|calls| {
                let began = Instant::now();
                (0..calls).for_each(|_| call());
                let spent = began.elapsed();
                best = best.max(calls as f64 * multiply_adds as f64 / spent.as_secs_f64());
                spent
            });
        });
        rates.push((name, best));
    }
    group.finish();
    println!("| Kernel | Multiply-adds a nanosecond | Share of the peak |\n|---|---|---|");
    for (name, rate) in rates.iter().filter(|(_, rate)| *rate > 0.0) {
        println!("| {name} | {:.1} | {:.0}% |", rate / 1e9, 100.0 * rate / rates[0].1);
    }
    Ok(())
}
