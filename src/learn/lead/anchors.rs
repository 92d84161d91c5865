//! Chooses the instances whose bases the simplex keeps: the means of clusters with like solutions, by Lloyd's algorithm (1982).

use crate::algorithm::guide::Map;
use crate::solve::instances::{Instances, moments};

const ROUNDS: usize = 12;

/// At most so many, and none for a cluster that ends empty.
pub fn choose_anchors(map: &Map, instances: &Instances, count: usize) -> Vec<Vec<f64>> {
    let mut scores = Instances::new(map.rank());
    let mut own = vec![0.0; map.rank()];
    for parameters in instances.iter() {
        map.write_scores(parameters, &[], &mut own);
        scores.push(&own);
    }
    let means = |clusters: &[Vec<usize>], all: &Instances| -> Vec<Vec<f64>> {
        let mean = |members: &Vec<usize>| moments(members.iter().map(|&k| all.get(k).iter().copied()), all.width).0;
        clusters.iter().map(mean).collect()
    };
    let mut clusters: Vec<Vec<usize>> = (0..count.min(instances.len())).map(|first| vec![first]).collect();
    for _ in 0..ROUNDS {
        let centres = means(&clusters, &scores);
        clusters.iter_mut().for_each(Vec::clear);
        for (index, own) in scores.iter().enumerate() {
            let distances =
                centres.iter().map(|centre| centre.iter().zip(own).map(|(a, b)| (a - b).powi(2)).sum::<f64>());
            if let Some((nearest, _)) = distances.enumerate().min_by(|a, b| a.1.total_cmp(&b.1)) {
                clusters[nearest].push(index);
            }
        }
        clusters.retain(|members| !members.is_empty());
    }
    means(&clusters, instances)
}
