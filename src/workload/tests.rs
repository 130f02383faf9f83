//! Each distribution against its formula, and what streams promise.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use statrs::distribution::{ChiSquared, ContinuousCDF, Gamma, LogNormal, Normal};
use xgen_codec::{Expiry, Operation};

use super::*;

const ALONE: Share = Share::WHOLE;
const DRAWS: usize = 200_000;

fn get() -> OperationSpec {
    OperationSpec::plain("get", Operation::Get, Sizes::fixed(8))
}

fn set(value_size: Sizes) -> OperationSpec {
    OperationSpec::plain("set", Operation::Set(Expiry(0)), value_size)
}

fn keys(popularity: Popularity, count: u64) -> KeySpec {
    KeySpec { popularity, ..KeySpec::new("k", count) }
}

fn workload(keys: KeySpec, operations: Vec<OperationSpec>) -> WorkloadSpec {
    let (value_size, expiry, content) = (Sizes::fixed(8), Expiry(0), Content::Random);
    WorkloadSpec {
        keys,
        operations,
        value_size,
        expiry,
        content,
        verify: 0.0,
        verify_expiry: false,
    }
}

fn stream(spec: &WorkloadSpec, share: Share) -> Synthetic {
    Synthetic::new(spec, share, 1, Seed(7).branch(share.index))
}

/// Each request, and the text of its first key.
fn take(stream: Synthetic, count: usize) -> Vec<(ScheduledRequest, String)> {
    take_all(Source::new(stream.limited(Some(count as u64))))
}

fn take_all(mut source: Source) -> Vec<(ScheduledRequest, String)> {
    let mut all = Vec::new();
    while let Some(&request) = source.pending().first() {
        let text = request.keys_in(source.text());
        all.push((request, String::from_utf8(text[1..=text[0].into()].to_vec()).unwrap()));
        source.advance(1);
    }
    all
}

fn indices(keys: KeySpec, count: usize) -> Vec<u64> {
    take(stream(&workload(keys, vec![get()]), ALONE), count).iter().map(|(it, _)| it.key).collect()
}

/// Pearson's test at 99.9%. `at_most(n)` is the probability of a sample of at most `n`.
#[track_caller]
fn assert_fits(samples: impl IntoIterator<Item = u64>, at_most: impl Fn(f64) -> f64) {
    let mut samples = Vec::from_iter(samples);
    samples.sort_unstable();
    let total = samples.len() as f64;
    let mut edges = Vec::from_iter((1..100).map(|part| samples[samples.len() * part / 100]));
    edges.dedup();
    edges.retain(|edge| edge < samples.last().unwrap());
    let seen = edges.iter().map(|&edge| samples.partition_point(|&it| it <= edge) as f64);
    let bins = seen.zip(edges.iter().map(|&edge| at_most(edge as f64) * total));
    let (mut before, mut statistic) = ((0.0, 0.0), 0.0);
    for (seen, expected) in bins.chain([(total, total)]) {
        statistic += (seen - before.0 - (expected - before.1)).powi(2) / (expected - before.1);
        before = (seen, expected);
    }
    let limit = ChiSquared::new(edges.len() as f64).unwrap().inverse_cdf(0.999);
    assert!((0.0..limit).contains(&statistic), "χ² is {statistic}, and the limit {limit}");
}

fn zipf_cdf(count: u64, exponent: f64) -> impl Fn(f64) -> f64 {
    let sum = move |ranks: u64| (1..=ranks).map(|rank| (rank as f64).powf(-exponent)).sum::<f64>();
    let total = sum(count);
    move |index| sum(index as u64 + 1) / total
}

fn pareto_cdf(index: f64) -> f64 {
    (1.0 - (index + 2.0).powf(-0.54)) / (1.0 - 1001f64.powf(-0.54))
}

#[test]
fn key_popularities_fit_their_formulas() {
    let drawn = |popularity| indices(keys(popularity, 1000), DRAWS);
    assert_fits(drawn(Popularity::Uniform), |index| (index + 1.0) / 1000.0);
    assert_fits(drawn(Popularity::Pareto { shape: 0.54 }), pareto_cdf);
    let normal = Normal::new(800.0, 200.0).unwrap();
    assert_fits(drawn(Popularity::Gaussian { mean: 0.8, std_dev: 0.2 }), |index| {
        (normal.cdf(index + 1.0) - normal.cdf(0.0)) / (normal.cdf(1000.0) - normal.cdf(0.0))
    });
    assert_fits(drawn(Popularity::Hotspot { hot_keys: 0.2, hot_share: 0.8 }), |index| {
        (index + 1.0).min(200.0) / 200.0 * 0.8 + (index - 199.0).max(0.0) / 800.0 * 0.2
    });
    let by_age = drawn(Popularity::Latest { exponent: 0.99 }).into_iter().map(|index| 999 - index);
    assert_fits(by_age, zipf_cdf(1000, 0.99));
}

#[test]
fn the_inverse_of_zipf_fits_in_its_head_and_its_tail() {
    for exponent in [0.0, 0.5, 1.0, 1.5] {
        // Steps this long make the walk's quantiles independent.
        let spec = KeySpec { walk: Some(1e3), ..keys(Popularity::Zipf { exponent }, 20_000) };
        assert_fits(indices(spec, DRAWS), zipf_cdf(20_000, exponent));
    }
}

#[test]
fn a_walk_clusters_requests_and_keeps_each_keys_share() {
    let pareto = keys(Popularity::Pareto { shape: 0.54 }, 1000);
    let walked = indices(KeySpec { walk: Some(0.1), ..pareto.clone() }, 1_000_000);
    assert_fits(walked.iter().copied().step_by(50), pareto_cdf);
    let autocorrelation = |indices: &[u64]| {
        let logs = Vec::from_iter(indices.iter().map(|&index| (index as f64).ln_1p()));
        let mean = logs.iter().sum::<f64>() / logs.len() as f64;
        let products = logs.windows(2).map(|pair| (pair[0] - mean) * (pair[1] - mean));
        products.sum::<f64>() / logs.iter().map(|log| (log - mean).powi(2)).sum::<f64>()
    };
    assert!(autocorrelation(&walked) > 0.75);
    assert!(autocorrelation(&indices(pareto, DRAWS)).abs() < 0.01);
}

#[test]
fn scattering_is_a_bijection_and_keeps_zipf() {
    for count in [1, 2, 3, 1000, 1024, 1025] {
        let images = BTreeSet::from_iter((0..count).map(|it| synthetic::scatter(it, count)));
        assert!(images.into_iter().eq(0..count));
    }
    let spec = KeySpec { is_scattered: true, ..keys(Popularity::Zipf { exponent: 0.99 }, 1000) };
    let rank_of = BTreeMap::from_iter((0..1000).map(|rank| (synthetic::scatter(rank, 1000), rank)));
    assert!(rank_of.iter().filter(|&(index, rank)| *index < 100 && *rank < 100).count() < 25);
    assert_fits(indices(spec, DRAWS).iter().map(|index| rank_of[index]), zipf_cdf(1000, 0.99));
}

#[test]
fn a_hot_set_drifts() {
    let spec = KeySpec { drift: 0.01, ..keys(Popularity::Zipf { exponent: 0.99 }, 1000) };
    let drawn = (0..).zip(indices(spec, DRAWS));
    assert_fits(drawn.map(|(at, index)| (index + 2000 - at / 100) % 1000), zipf_cdf(1000, 0.99));
}

#[test]
fn a_dataset_gives_popularity_and_sizes_to_every_replica() {
    let line =
        |key_len, value_len, weight| DatasetLine { key_len: Some(key_len), value_len, weight };
    let dataset = Dataset::new(vec![line(9, 10, 3.0), line(10, 20, 0.0), line(11, 30, 1.0)], 50);
    let spec = KeySpec { dataset: Some(Arc::new(dataset)), ..keys(Popularity::Dataset, 150) };
    let drawn = take(stream(&workload(spec, vec![set(Sizes::fixed(1))]), ALONE), DRAWS);
    for (drawn, key) in &drawn {
        assert_eq!((key.len(), drawn.value_len), if drawn.key < 50 { (9, 10) } else { (11, 30) });
    }
    assert_fits(drawn.iter().map(|(it, _)| it.key), |index| {
        (index + 1.0).min(50.0) * 0.015 + (index - 99.0).max(0.0) * 0.005
    });
}

fn generalized_pareto_cdf(x: f64, scale: f64, shape: f64) -> f64 {
    1.0 - (1.0 + shape * x / scale).powf(-1.0 / shape)
}

#[test]
fn value_sizes_fit_their_formulas() {
    let drawn = |shape, min, max| {
        let spec = workload(keys(Popularity::Uniform, 10), vec![set(Sizes { shape, min, max })]);
        take(stream(&spec, ALONE), DRAWS).into_iter().map(|(it, _)| it.value_len.into())
    };
    assert_fits(drawn(SizeShape::Uniform, 64, 4096), |size| (size - 63.0) / 4033.0);
    let ranges =
        [(10, 19, 1.0), (100, 199, 3.0)].map(|(min, max, weight)| SizeRange { min, max, weight });
    assert_fits(drawn(SizeShape::Ranges(ranges.into()), 10, 199), |size| {
        (size - 9.0).min(10.0) * 0.025 + (size - 99.0).max(0.0) * 0.0075
    });
    let normal = Normal::new(512.0, 128.0).unwrap();
    assert_fits(drawn(SizeShape::Normal { mean: 512.0, std_dev: 128.0 }, 400, 700), |size| {
        normal.cdf(size + 0.5)
    });
    let log_normal = LogNormal::new(5.0, 1.0).unwrap();
    assert_fits(drawn(SizeShape::LogNormal { mu: 5.0, sigma: 1.0 }, 0, 1 << 20), |size| {
        log_normal.cdf(size + 0.5)
    });
    let tail = Tail { location: 15.0, scale: 200.0, shape: 0.3 };
    assert_fits(drawn(SizeShape::GeneralizedPareto(tail), 0, 1 << 20), |size| {
        generalized_pareto_cdf(size - 14.5, 200.0, 0.3)
    });
    let etc = Vec::from_iter(drawn(SizeShape::EtcValues, 0, 1 << 20));
    let share = |size| etc.iter().filter(|&&it| it == size).count() as f64 / DRAWS as f64;
    assert!((share(2) - 0.1782).abs() < 0.003 && (share(11) - 0.08989).abs() < 0.002);
    assert_fits(etc.into_iter().filter(|&size| size >= 15), |size| {
        generalized_pareto_cdf(size - 14.5, 214.476, 0.348238)
    });
}

#[test]
fn key_lengths_fit_gev_and_never_change() {
    let size = Some(Sizes { shape: ETC_KEYS, min: 8, max: 250 });
    let spec = workload(KeySpec { size, ..keys(Popularity::Sequential, 100_000) }, vec![get()]);
    let drawn = Vec::from_iter(take(stream(&spec, ALONE), 200_000).into_iter().map(|(_, key)| key));
    assert!(drawn[..100_000] == drawn[100_000..]);
    assert_eq!(BTreeSet::from_iter(&drawn).len(), 100_000);
    assert_fits(drawn[..100_000].iter().map(|key| key.len() as u64), |len| {
        (-(1.0 + 0.078688 * (len + 0.5 - 30.7984) / 8.20449).powf(-1.0 / 0.078688)).exp()
    });
}

fn times(rate: &Curve, gaps: Gaps, stagger: f64, count: usize) -> Vec<u64> {
    let (mut times, mut arrivals) = (vec![0; count], Arrivals::new(rate, gaps, stagger, Seed(1)));
    times.chunks_mut(7).for_each(|batch| arrivals.fill(batch));
    times
}

#[test]
fn gaps_fit_their_formulas() {
    let check = |gaps, cdf: &dyn Fn(f64) -> f64| {
        let times = times(&Curve::constant(1.0), gaps, 0.0, DRAWS);
        assert_fits(times.windows(2).map(|pair| pair[1] - pair[0]), |ns| cdf(ns / 1e9));
        assert!((times[DRAWS - 1] as f64 / 1e9 / DRAWS as f64 - 1.0).abs() < 0.01, "{gaps:?}");
    };
    check(Gaps::Exponential, &|gap| 1.0 - (-gap).exp());
    check(Gaps::Uniform { spread: 0.5 }, &|gap| gap - 0.5);
    let normal = Normal::new(1.0, 0.6).unwrap();
    check(Gaps::Normal { std_dev: 0.6 }, &|gap| {
        (normal.cdf(gap) - normal.cdf(0.0)) / (1.0 - 2.0 * normal.cdf(0.0))
    });
    check(Gaps::Gamma { shape: 0.7 }, &|gap| Gamma::new(0.7, 0.7).unwrap().cdf(gap));
    check(Gaps::GeneralizedPareto { shape: ETC_GAP_SHAPE }, &|gap| {
        generalized_pareto_cdf(gap, 0.845029, 0.154971)
    });
}

#[test]
fn even_gaps_interleave_and_do_not_drift() {
    assert_eq!(times(&Curve::constant(5.0), Gaps::Even, 0.5, 2), [100_000_000, 300_000_000]);
    assert_eq!(
        times(&Curve::constant(13e6), Gaps::Even, 0.0, 1_300_001).last(),
        Some(&100_000_000)
    );
}

#[test]
fn every_pattern_has_its_requests_in_each_second() {
    let check = |curve: Curve, expected: [usize; 6]| {
        let times = times(&curve, Gaps::Even, 0.5, 20_000);
        for (second, expected) in (0..).zip(expected) {
            let seen = times.iter().filter(|&time| time / 1_000_000_000 == second).count();
            assert!(seen.abs_diff(expected) <= 1, "{seen} in second {second} of {curve:?}");
        }
        assert!((curve.requests_before(6.0) - expected.iter().sum::<usize>() as f64).abs() < 2.0);
    };
    check(Curve::ramp(0.0, 4000.0, 4.0), [500, 1500, 2500, 3500, 4000, 4000]);
    check(Curve::ramp(2000.0, 0.0, 2.0), [1500, 500, 0, 0, 0, 0]);
    check(
        Curve::steps(&[(1.0, 100.0), (1.5, 0.0), (1.0, 1000.0), (0.0, 10.0)]),
        [100, 0, 500, 505, 10, 10],
    );
    check(
        Curve::sawtooth(1000.0, 3000.0, 2.0).rescaled(1000.0, 0.5),
        [250, 750, 250, 750, 250, 750],
    );
    check(Curve::sine(2000.0, 1000.0, 4.0, 0.0), [2637, 2637, 1363, 1363, 2637, 2637]);
    check(Curve::sine(0.0, 0.0, 4.0, 0.0), [0; 6]);
}

#[test]
fn inserts_are_new_everywhere_and_latest_follows_them() {
    let insert = OperationSpec { outside: 1.0, weight: 0.05, ..set(Sizes::fixed(1)) };
    let spec = workload(keys(Popularity::Latest { exponent: 0.99 }, 1000), vec![get(), insert]);
    let mut inserted = BTreeSet::new();
    for index in 0..3 {
        let (mut own, mut newest_reads) = (Vec::new(), 0);
        for (drawn, _) in take(stream(&spec, Share { index, of: 3 }), 10_000) {
            if drawn.operation == 1 {
                assert!(drawn.key >= 1000 && inserted.insert(drawn.key));
                own.push(drawn.key);
            } else {
                assert!(drawn.key < 1000 || own.contains(&drawn.key));
                newest_reads += usize::from(own.last() == Some(&drawn.key));
            }
        }
        assert!((1100..1350).contains(&newest_reads), "{newest_reads}");
    }
}

#[test]
fn a_lagging_multi_get_of_the_latest_names_only_settled_inserts() {
    let insert = OperationSpec { outside: 1.0, ..set(Sizes::fixed(1)) };
    let mget = OperationSpec { operation: Operation::MultiGet(5), ..get() };
    let keys = KeySpec { lag: 7, ..keys(Popularity::Latest { exponent: 0.0 }, 20) };
    let (spec, share) = (workload(keys, vec![mget, insert]), Share { index: 1, of: 3 });
    let values = Values::new(spec.content, 1).into();
    let items = Items::new(&spec, &spec.operations[0], share, 1, values);
    let (mut own, mut ages) = (Vec::new(), BTreeSet::new());
    for (drawn, _) in take(stream(&spec, share), 2000) {
        if drawn.operation == 1 {
            own.push(drawn.key);
        } else {
            let inserted = items.asked(drawn.key).filter(|&key| key >= 20);
            ages.extend(inserted.map(|key| own.iter().rev().position(|&it| it == key).unwrap()));
        }
    }
    assert_eq!(ages, (7..7 + 20 + 4).collect());
}

#[test]
fn a_miss_ratio_reads_keys_that_nothing_stores() {
    let operations = vec![
        OperationSpec { outside: 0.3, ..get() },
        OperationSpec { outside: 0.5, ..set(Sizes::fixed(1)) },
    ];
    let drawn = take(stream(&workload(keys(Popularity::Uniform, 100), operations), ALONE), 20_000);
    let absent = Vec::from_iter(drawn.iter().filter(|(it, _)| (100..200).contains(&it.key)));
    assert!(absent.iter().all(|(it, _)| it.operation == 0) && absent.len().abs_diff(3000) < 150);
    assert!(drawn.iter().filter(|(it, _)| it.key >= 200).count().abs_diff(5000) < 200);
}

#[test]
fn a_clone_gives_the_same_requests_and_is_made_without_allocating() {
    let own_keys = Some(keys(Popularity::Pareto { shape: 1.0 }, 50));
    let write = OperationSpec { keys: own_keys, ..set(Sizes::fixed(1)) };
    let spec = workload(keys(Popularity::Zipf { exponent: 1.0 }, 100), vec![get(), write]);
    let arrivals = Arrivals::new(&Curve::constant(1.0), Gaps::Exponential, 0.0, Seed(1));
    let mut source = Source::new(stream(&spec, ALONE).paced(Some(arrivals)).limited(Some(1000)));
    let mut clone = source.clone();
    (0..100).for_each(|_| source.advance(1));
    let before = crate::testing::allocations();
    clone.clone_from(&source);
    assert_eq!((crate::testing::allocations(), clone.position()), (before, 100));
    let [rest, again] = [source, clone].map(take_all);
    assert_eq!((rest.len(), format!("{rest:?}")), (900, format!("{again:?}")));
}

#[test]
fn a_value_depends_on_its_key_and_length_alone() {
    let (small, large) = (Values::new(Content::Random, 100), Values::new(Content::Random, 5000));
    assert_eq!(small.of(7, 100), large.of(7, 100));
    assert_ne!(small.of(7, 100), small.of(8, 100));
    assert_ne!(&small.of(7, 100)[..99], small.of(7, 99));
    assert!(BTreeSet::from_iter(large.of(7, 5000)).len() == 256, "it would compress");
    assert!(
        Values::new(Content::Alphanumeric, 100).of(1, 100).iter().all(u8::is_ascii_alphanumeric)
    );
}

/// The figures are those of a million draws from YCSB's own generator.
#[test]
fn ycsbs_zipf_is_as_flat_as_ycsbs() {
    let uses = |count| {
        let mut uses = vec![0u32; count];
        let drawn = indices(keys(Popularity::YcsbZipf, count as u64), 1_000_000);
        drawn.into_iter().for_each(|key| uses[key as usize] += 1);
        uses.sort_unstable_by(|a, b| b.cmp(a));
        uses
    };
    let percent = |uses: &[u32]| f64::from(uses.iter().sum::<u32>()) / 1e4;
    let (few, many) = (uses(1000), uses(1_000_000));
    assert!((percent(&few[..1]) - 3.9).abs() < 0.1 && (percent(&few[..100]) - 29.0).abs() < 0.6);
    assert!((percent(&many[..100_000]) - 63.0).abs() < 0.6);
    assert!(many.partition_point(|&uses| uses > 0).abs_diff(432_300) < 1500);
}
