use super::*;
use crate::workload::{Dataset, DatasetLine, FollowUp, Sizes, WorkloadSpec};

fn workload(text: &str) -> WorkloadSpec {
    planned(&format!("[workload]\n{text}"), &sets(&[])).groups.remove(0).workload
}

#[test]
fn a_group_merges_over_the_top_level_unless_its_strategy_differs() {
    let text = "[workload]\nkeys = { strategy = 'zipfian', n = 50, theta = 2, value_size = 9 }\n\
        operations = { operation = 'mget', count = 3 }\n\
        [[traffic_groups]]\n\
        [[traffic_groups]]\ntransport = 'tcp'\ntarget = { addresses = ['a:1', 'b:1'], placement = 'shard' }\n\
        workload = { keys = { max = 20, exponent = 3 }, value_size = 5 }\n\
        [[traffic_groups]]\nworkload = { keys.strategy = 'pareto', keys.shape = 1, operations.operation = 'set' }";
    let groups = planned(text, &sets(&[])).groups;
    let essence = |GroupPlan { workload: it, .. }: &GroupPlan| {
        (it.keys.count, it.keys.popularity.clone(), it.value_size.max, it.operations[0].key_count())
    };
    assert_eq!(essence(&groups[0]), (50, Popularity::Zipf { exponent: 2.0 }, 9, 3));
    assert_eq!(essence(&groups[1]), (20, Popularity::Zipf { exponent: 3.0 }, 5, 3));
    assert_eq!(essence(&groups[2]), (100_000, Popularity::Pareto { shape: 1.0 }, 9, 1));
    assert_eq!((groups[1].transport, groups[1].placement), (Transport::Tcp, Placement::Shard));
    let flag = Overrides { target: Some("c:1, d:1".into()), ..Overrides::default() };
    let groups = planned(text, &flag).groups;
    assert!(groups.iter().all(|group| group.addresses == ["c:1", "d:1"]));
    assert_eq!(groups[1].placement, Placement::Shard);
}

#[test]
fn no_group_shows_its_password() {
    let text = "[target]\naddress = 'a:1'\nprotocol = 'redis'\npassword = 's3cret'\n\
        [[traffic_groups]]\ntarget = 'b:1'\n[[traffic_groups]]\ntarget.password = 's3cret2'";
    let plan = read(text, &sets(&["target.password=s3cret3"])).unwrap();
    assert!(plan.groups.iter().all(|group| group.greeting.len() == 1));
    assert!(!format!("{}{:?}", plan.resolved, plan.notes).contains("s3cret"));
}

#[test]
fn follow_ups_are_weightless_sets_of_keys_inside() {
    let spec = workload(
        "cache_aside = true\noverwrite_ratio = 0.75\nttl = 5\noperations = { strategy = 'weighted', \
        commands = [{ name = 'get' }, { name = 'read-modify-write' }, { name = 'insert' }, { name = 'set' }] }",
    );
    let follow_up = |operation, only_after_miss| Some(FollowUp { operation, only_after_miss });
    let rows: Vec<_> =
        spec.operations.iter().map(|it| (&*it.name, it.weight, it.outside, it.follow_up)).collect();
    let expected = [
        ("get", 1.0, 0.0, follow_up(4, true)),
        ("read-modify-write", 1.0, 0.0, follow_up(5, false)),
        ("insert", 1.0, 1.0, None),
        ("set", 1.0, 0.25, None),
        ("set", 0.0, 0.0, None),
        ("set", 0.0, 0.0, None),
    ];
    assert_eq!(rows, expected);
    assert!(spec.operations[2..].iter().all(|it| it.operation == Operation::Set(Expiry(5))));
}

#[test]
fn sizes_are_bounded_and_may_differ_by_command() {
    let spec = workload(
        "keys.size = 'etc'\noperations.operation = 'insert'\nvalue_size = { strategy = 'per_command', \
        commands.set = { distribution = 'normal', mean = 100, std_dev = 10 } }",
    );
    let bounds = |sizes: &Sizes| (sizes.min, sizes.max);
    assert_eq!(spec.keys.size.as_ref().map(bounds), Some(("key:99999".len(), 250)));
    assert_eq!([&spec.value_size, &spec.operations[0].value_size].map(bounds), [(0, 160); 2]);
}

#[test]
fn a_preload_too_large_for_a_datagram_goes_over_tcp() {
    for (size, transport) in
        [("1300", Transport::Udp), ("1400", Transport::Tcp), ("'etc'", Transport::Tcp)]
    {
        let text = format!("[workload]\npreload = true\nvalue_size = {size}");
        assert_eq!(planned(&text, &sets(&[])).groups[0].preload, Some(transport));
    }
}

#[test]
fn workloads_that_cannot_run_are_refused() {
    let long =
        format!("workload={{keys.prefix='{}',operations.operation='insert'}}", "k".repeat(240));
    for (set, cause) in [
        (&*long, "new or absent keys"),
        ("workload={cache_aside=true,miss_ratio=0.1}", "keep one"),
        ("workload={verify=1,operations.operation='incr'}", "incr may change"),
        ("workload={verify=1,compressible=true}", "would pass"),
        ("workload.verify_expiry=true", "workload.ttl"),
        ("workload.verify=nan", "from 0 to 1"),
        ("workload.value_size={strategy='uniform',min=2,max=1}", "is above"),
        ("workload.value_size={strategy='ranges',ranges=[{min=1,max=2,weight=0}]}", "sum to 0"),
        ("workload.value_size={strategy='per_command',commands.sett=1}", "`set`"),
        ("workload={value_size='etc',operations.operation='set'}", "with max"),
        ("workload.keys={strategy='sequential',walk=0.1}", "does not apply"),
        ("target.writers=1", "make that mirror"),
    ] {
        let message = refusal("", &sets(&[set]));
        assert!(message.contains(cause), "{message}");
    }
    for (more, cause) in [
        (["target.placement=shard", "workload.keys.n=1"], "needs 2 keys"),
        (["target.placement=mirror", "target.writers=3"], "number of servers"),
        (["target.placement=mirror", "workload.cache_aside=true"], "would differ"),
        (
            ["workload.keys.n=1", "traffic_groups.0.connections_per_thread=1"],
            "a connection for each",
        ),
    ] {
        let message = refusal("", &sets(&["target.addresses=['a:1','b:1']", more[0], more[1]]));
        assert!(message.contains(cause), "{message}");
    }
}

fn with_dataset(lines: &str) -> Result<Plan> {
    let folder = tempfile::tempdir().unwrap();
    let profile =
        format!("{TARGET}[workload.keys]\nstrategy = 'dataset'\nfile = 'keys.txt'\nscale = 3");
    std::fs::write(folder.path().join("p.toml"), profile).unwrap();
    std::fs::write(folder.path().join("keys.txt"), lines).unwrap();
    let plan = load(Some(&folder.path().join("p.toml")), &sets(&[]))?;
    assert_eq!(
        read(&plan.resolved.to_string(), &sets(&[]))?.groups[0].workload,
        plan.groups[0].workload
    );
    Ok(plan)
}

#[test]
fn dataset_formats_are_told_apart() {
    for (text, key_len) in [
        ("\u{feff}12 100 0.75\r\n\r\n12 7 0.25\r\n", Some(12)),
        ("My keys\nkey_size,value_size,popularity\n12,100,0.75\n,,\n12,7,0.25", Some(12)),
        ("\"CDF\";\"Size\"\n\"1.0\";\"100\"\n0.25;7;", None),
        ("weight,note,value size,key size\n0.75,a,100,12\n0.25,,7,12", Some(12)),
        ("# hottest first\r1.0 100\r0.25 7", None),
        ("1.0, 100, abc\n0.25, 7, def\n", Some(3)),
    ] {
        let line = |(value_len, weight)| DatasetLine { key_len, value_len, weight };
        let expected = Dataset::new([(100, 0.75), (7, 0.25)].map(line).into(), 3);
        let keys = with_dataset(text).unwrap().groups.remove(0).workload.keys;
        assert_eq!((keys.count, keys.dataset()), (6, Some(&expected)), "{text}");
    }
}

#[test]
fn a_broken_dataset_line_is_named() {
    for (text, cause) in [
        ("9 9 1\n\n9 9\n", "keys.txt:3: not a dataset's line"),
        ("1,0;9\n", "a comma in a number"),
        ("value size key size weight\n9 9 1\n", "keys.txt:2: the header above does not fit"),
        ("9,9,1\n#DIV/0!,9,1\n", "keys.txt:2: bad key size"),
        ("about 9,9,1\n9,9,1\n", "keys.txt:1: "),
        ("x 9 1\n9 9 1\n", "keys.txt:1: bad key size"),
        ("251 9 1\n", "keys.txt:1: bad key size"),
        ("9 9 nan\n", "keys.txt:1: bad popularity"),
        ("0.5 9\n1 9\n", "keys.txt:2: the CDF rises"),
        ("9 9 0\n", "keys.txt: no line"),
    ] {
        let message = with_dataset(text).unwrap_err().to_string();
        assert!(
            message.contains("p.toml:7: workload.keys.file") && message.contains(cause),
            "{message}"
        );
    }
}

#[test]
fn a_header_is_followed_refused_or_noted() {
    let dataset = |text| with_dataset(text).unwrap().groups.remove(0).workload.keys.dataset;
    assert_eq!(dataset("count,ksize,vsize\n5,12,100\n"), dataset("12 100 5\n"));
    assert_eq!(dataset("# count,ksize,vsize\n5,12,100\n"), dataset("12 100 5\n"));
    assert!(with_dataset("hits,ksize,vsize\n5,12,100\n").is_err());
    assert!(with_dataset("hits,a,b\n5,12,100\n").unwrap_err().to_string().contains("header"));
    assert!(with_dataset("hits a b\n5 12 100\n").unwrap().notes[0].contains("passed over"));
}

#[test]
fn a_request_without_a_key_reports_none() {
    let plan = |more: &str| planned(more, &sets(&["target.protocol=http", "target.transport=tcp"]));
    for (more, has_keys) in [("", false), ("[workload.http]\npath = '/__key__'", true)] {
        let plan = plan(more);
        assert_eq!(crate::report::plan_text(&plan).contains("100,000"), has_keys);
        assert_eq!(plan.resolved["workload"].get("keys").is_some(), has_keys);
        assert_eq!(crate::report::key_popularity(&plan, 10).is_some(), has_keys);
    }
    assert!(plan("[workload.keys]\nn = 5").notes[0].contains("no request has a key"));
}
