mod pacing;
mod protocols;
mod workloads;

use std::time::Duration;

use xgen_codec::{Expiry, Operation, Protocol};

use super::syntax::error::Result;
use super::*;
use crate::workload::{Curve, Gaps, Pacing, Popularity};

/// Four lines, so a test's own text starts on line 5.
const TARGET: &str =
    "[target]\naddress = '127.0.0.1:1'\nprotocol = 'memcached-ascii'\ntransport = 'udp'\n";

fn read(text: &str, overrides: &Overrides) -> Result<Plan> {
    from_source(Some(&Source { path: "p.toml".into(), text: text.into() }), overrides)
}

/// Also checks, for every test, that the resolved profile gives the same run.
fn planned(text: &str, overrides: &Overrides) -> Plan {
    let plan = read(&format!("{TARGET}{text}"), overrides).unwrap();
    let essence =
        |p: &Plan| format!("{:?}", (&p.name, p.seed, p.warmup, p.duration, p.requests, &p.groups));
    for resolved in [plan.resolved.to_string(), toml::to_string(&plan.resolved).unwrap()] {
        let again = read(&resolved, &Overrides::default()).unwrap();
        assert_eq!((essence(&again), &again.resolved), (essence(&plan), &plan.resolved));
    }
    plan
}

fn refusal(text: &str, overrides: &Overrides) -> String {
    read(&format!("{TARGET}{text}"), overrides).unwrap_err().to_string()
}

fn sets(sets: &[&str]) -> Overrides {
    Overrides { sets: sets.iter().map(|set| set.to_string()).collect(), ..Overrides::default() }
}

fn rate_flag(rate: &str) -> Overrides {
    Overrides { rate: Some(rate.to_owned()), ..Overrides::default() }
}

fn group(connections: u32, policy: &str) -> String {
    format!(
        "[[traffic_groups]]\nthreads = [0, 1]\nconnections_per_thread = {connections}\n\
         policy = {{ {policy} }}\n"
    )
}

fn pacings(plan: &Plan) -> Vec<Pacing> {
    plan.groups.iter().map(|group| group.pacing.clone()).collect()
}

fn even(rate: f64) -> Pacing {
    Pacing::Paced { rate: Curve::constant(rate), gaps: Gaps::Even, adaptive: None }
}

fn poisson(rate: f64) -> Pacing {
    Pacing::Paced { rate: Curve::constant(rate), gaps: Gaps::Exponential, adaptive: None }
}

#[test]
fn only_the_target_is_needed() {
    let plan = planned("", &sets(&[]));
    assert_eq!((plan.name.as_str(), plan.duration), ("p", Some(Duration::from_secs(10))));
    assert_eq!(pacings(&plan), [Pacing::Unpaced]);
    assert_eq!(plan.groups[0].timeout, Duration::from_secs(2));
    assert!(plan.seed < 1 << 53);
    assert_ne!(plan.seed, planned("", &sets(&[])).seed);
}

#[test]
fn a_request_count_has_no_default_time_limit() {
    let plan = planned("[experiment]\nrequests = '1.5k'", &sets(&[]));
    assert_eq!((plan.requests, plan.duration), (Some(1500), None));
}

#[test]
fn rate_is_per_connection_and_total_rate_per_group() {
    let text = group(5, "type = 'poisson', rate = 100")
        + &group(5, "type = 'fixed-rate', total_rate = 100")
        + &group(5, "");
    assert_eq!(pacings(&planned(&text, &sets(&[]))), [poisson(1e3), even(100.0), Pacing::Unpaced]);
}

#[test]
fn groups_without_a_rate_share_the_rest_by_connections() {
    let text =
        group(5, "type = 'poisson', rate = 100") + &group(1, "") + &group(3, "type='poisson'");
    for overrides in [sets(&["workload.pattern.rate=5k"]), rate_flag("5k")] {
        assert_eq!(pacings(&planned(&text, &overrides)), [poisson(1e3), even(1e3), poisson(3e3)]);
    }
    assert!(refusal(&text, &rate_flag("1k")).contains("leaves nothing of 1000/s"));
}

#[test]
fn a_pattern_yields_to_rated_groups_but_the_rate_flag_holds() {
    let text = "[workload.pattern]\nrate = 9000\n".to_owned()
        + &group(5, "type = 'poisson', rate = 10")
        + &group(5, "type = 'fixed-rate', total_rate = 300");
    let yielded = planned(&text, &sets(&[]));
    assert_eq!(pacings(&yielded), [poisson(100.0), even(300.0)]);
    assert!(yielded.notes[0].contains("not the pattern's 9000/s"));
    assert_eq!(pacings(&planned(&text, &rate_flag("1M"))), [poisson(250e3), even(750e3)]);
}

#[test]
fn target_and_protocol_flags_hold_for_every_group() {
    let text = "[[traffic_groups]]\ntarget = '127.0.0.2:2'\nprotocol = 'memcached-meta'\n";
    let own = planned(text, &sets(&["target.address=127.0.0.3:3"]));
    assert_eq!(own.groups[0].addresses[0], "127.0.0.2:2");
    assert!(own.notes[0].contains("--target holds for every group"));
    let flags = Overrides {
        target: Some("127.0.0.3:3".into()),
        protocol: Some("memcached-binary".into()),
        ..Overrides::default()
    };
    let group = &planned(text, &flags).groups[0];
    assert_eq!((&*group.addresses[0], group.protocol), ("127.0.0.3:3", Protocol::MemcachedBinary));
}

#[test]
fn sets_index_append_and_apply_in_order() {
    let overrides = sets(&[
        "traffic_groups.0.threads=[2, 3]",
        "traffic_groups.+={name=\"new\", threads=[4]}",
        "traffic_groups.1.threads.+=5",
        "experiment.name=first",
        "experiment.name=1_0",
    ]);
    let plan = planned("", &overrides);
    assert_eq!(plan.name, "1_0");
    assert_eq!([&plan.groups[0].threads[..], &plan.groups[1].threads[..]], [[2, 3], [4, 5]]);
}

#[test]
fn a_flag_replaces_another_spelling_in_the_file() {
    let text = "[workload]\nvalue_size = 9\nkeys = { strategy = 'zipfian', max = 50, theta = 1 }\n"
        .to_owned()
        + &group(5, "type = 'poisson', total_rate = 7");
    let overrides = sets(&[
        "workload.keys.n=20",
        "workload.keys.exponent=0.5",
        "workload.keys.value_size=1KiB",
        "traffic_groups.0.policy.rate=3",
    ]);
    let group = &planned(&text, &overrides).groups[0];
    assert_eq!((group.workload.keys.count, group.workload.value_size.max), (20, 1024));
    assert_eq!(group.workload.keys.popularity, Popularity::Zipf { exponent: 0.5 });
    assert_eq!(group.pacing, poisson(30.0));
}

#[test]
fn a_flag_that_changes_a_strategy_names_the_keys_it_retires() {
    let text = "[workload.keys]\nstrategy = 'zipfian'\ntheta = 1";
    let plan = planned(text, &sets(&["workload.keys.strategy=random"]));
    assert_eq!(plan.groups[0].workload.keys.popularity, Popularity::Uniform);
    assert!(plan.notes[0].starts_with("workload.keys.theta (p.toml:7) is unused"));
}

#[test]
fn max_bounds_the_index_and_n_counts() {
    for (bound, longest) in [("max = 150", "k00149"), ("n = 150", "k00249")] {
        let text = format!("[workload.keys]\nstart = 100\nprefix = 'k'\nsize = 6\n{bound}");
        assert_eq!(planned(&text, &sets(&[])).groups[0].workload.keys.longest(), longest);
    }
}

#[test]
fn commands_inherit_the_ttl_and_weightless_ones_are_left_out() {
    let text = "[workload]\nttl = '1m'\n[workload.operations]\nstrategy = 'Weighted'\ncommands = [\
        { name = 'SET' }, { name = 'touch', ttl = 5 }, { name = 'mget' }, { name = 'get', weight = 0 }]";
    let plan = planned(text, &sets(&[]));
    let operations = plan.groups[0].workload.operations.iter().map(|spec| spec.operation.clone());
    let expected =
        [Operation::Set(Expiry(60)), Operation::Touch(Expiry(5)), Operation::MultiGet(10)];
    assert_eq!(operations.collect::<Vec<_>>(), expected);
}

#[test]
fn the_output_flag_replaces_the_output_table() {
    let text = "[output]\nformat = 'human'\nfile = 'a.json'";
    let output = |path: &str, format| Output { path: path.into(), format };
    assert_eq!(planned(text, &sets(&[])).outputs, [output("a.json", OutputFormat::Json)]);
    let flag = Overrides { outputs: vec!["b.TXT".into()], ..Overrides::default() };
    assert_eq!(planned(text, &flag).outputs, [output("b.TXT", OutputFormat::Text)]);
}

#[test]
fn errors_in_a_file_name_its_line_and_key() {
    for (text, column, cause) in [
        ("[experiment]\nthreads = 2", "6: experiment.threads", "key; move it to traffic_groups.0"),
        (
            "[experiment]\nconnections = 2",
            "6: experiment.connections",
            "traffic_groups.0.connections",
        ),
        ("[experiment]\nzzz = 2", "6: experiment.zzz", "is the nearest"),
        ("[experiment]\nduraton = 1", "6: experiment.duraton", "did you mean `duration`"),
        ("[experiment]\nduration = '8d'", "6: experiment.duration", "to 7days"),
        ("[experiment]\nduration = 30s", "6: not TOML", "in quotes"),
        ("[experiment]\nname = ' '", "6: experiment.name", "leave the key out"),
        ("preload = true", "5: target.preload", "move it to workload.preload"),
        ("[workload.keys]\nstrategy='zipfian'\nthetta=1", "7: workload.keys.thetta", "`theta`"),
        ("[workload.keys]\n\ntheta = 1", "7: workload.keys.theta", "does not apply"),
        ("[workload.keys]\nn = 1\nmax = 1", "7: workload.keys.max", "keep one"),
        ("[workload.keys]\nn = 0", "6: workload.keys.n", "from 1"),
        ("[workload.keys]\nstart = 5\nmax = 5", "7: workload.keys.max", "no keys"),
        ("[workload.keys]\nn = 101\nsize = 6", "7: workload.keys.size", "at least 7"),
        ("[workload.keys]\nsize = 251", "6: workload.keys.size", "250"),
        ("[workload.keys]\nprefix = 'a b'", "6: workload.keys.prefix", "space"),
        ("[workload.pattern]\nlow = 1\ntype = 'wave'", "7: workload.pattern.type", "constant"),
        ("[workload.pattern]\nrate = nan", "6: workload.pattern.rate", "requests a second"),
        ("[workload.pattern]", "5: workload.pattern.rate", "missing"),
        ("[workload.operations]\nttl = 1", "6: workload.operations.ttl", "does not apply"),
        (
            "[workload]\noperations.operation='set'\nvalue_size=65500",
            "7: workload.value_size.size",
            "datagram",
        ),
        ("[[traffic_groups]]\nthreads = [1,\n1]", "7: traffic_groups.0.threads.1", "twice"),
        ("[[traffic_groups]]\nthreads = []", "6: traffic_groups.0.threads", "empty"),
        ("[traffic_groups]\nname = 'a'", "5: traffic_groups", "[[double]]"),
        ("[[traffic_groups]]\npolicy.rate = 1", "6: traffic_groups.0.policy.rate", "closed-loop"),
    ] {
        let message = refusal(text, &sets(&[]));
        assert!(message.starts_with(&format!("p.toml:{column}: ")), "{message}");
        assert!(message.contains(cause), "{message}");
    }
}

#[test]
fn errors_in_a_flag_name_the_flag() {
    for (set, cause) in [
        ("experiment.seed", "KEY=VALUE"),
        ("experiment..seed=1", "single dots"),
        ("target.address.port=1", "single value"),
        ("traffic_groups.3.name=a", "no item \"3\""),
        ("target.address=224.0.0.1:1", "multicast"),
        ("workload.pattern.rate=0", "requests a second"),
        ("workload.pattern.rate=-1", "requests a second"),
        ("workload.pattern.rate=1.1G", "to 1e9"),
        ("workload.operations={strategy='weighted',commands=[{name='get',weight=0}]}", "sum to 0"),
        ("workload.operations={operation='set',ttl=0.5}", "whole number"),
        ("workload.operations={operation='mget',count=9000}", "one datagram"),
        ("workload={keys.n=9,operations.operation='mget'}", "only 9"),
        ("workload={preload=true,keys.strategy='sequential'}", "give n or max"),
        ("traffic_groups=[{name='a'},{name='a'}]", "twice"),
        ("traffic_groups.0.threads=[1024]", "to 1023"),
        ("traffic_groups.0.max_pending_per_connection=4097", "to 4096"),
        (
            "traffic_groups.0={connections_per_thread=5000,max_pending_per_connection=4096}",
            "flight",
        ),
        ("traffic_groups.0.policy.type=poisson", "needs a rate"),
        ("traffic_groups.0.policy={type='poisson',rate=1e8}", "per connection"),
        ("output.file=results.xml", ".json, .txt, .csv"),
    ] {
        let message = refusal("", &sets(&[set]));
        let (flag, rest) = message.split_once(": ").unwrap();
        assert!(flag.starts_with(&format!("--set {}", schema::redact::key_of(set))), "{message}");
        assert!(rest.contains(cause), "{message}");
    }
}

#[test]
fn the_reference_has_every_key() {
    let reference = concat!(
        include_str!("../../../docs/profiles.md"),
        include_str!("../../../docs/workloads.md"),
        include_str!("../../../docs/search.md"),
        include_str!("../../../docs/scenarios.md"),
        include_str!("../../../docs/rates.md"),
        include_str!("../../../docs/tls.md"),
        include_str!("../../../docs/cluster.md"),
        include_str!("../../../docs/traces.md")
    );
    for path in schema::tables::PROFILE.paths() {
        let name = path.rsplit('.').next().unwrap();
        let spellings = [format!("`{name}`"), format!("{name}]")];
        assert!(spellings.iter().any(|spelling| reference.contains(spelling)), "{path}");
    }
}
