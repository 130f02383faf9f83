use xgen_codec::Operation;

use crate::profile::{Overrides, Plan, Source, from_source, translate};
use crate::workload::{Curve, Gaps, Pacing, Popularity};

const XYLEM: &str = "[[traffic_groups]]\nthreads = [0, 1]\nconnections_per_thread = 5\n";

fn source(text: &str) -> Source {
    Source { path: "f".into(), text: text.into() }
}

fn flags(protocol: &str) -> Overrides {
    let (target, protocol) = (Some("127.0.0.1:9".into()), Some(protocol.into()));
    Overrides { target, protocol, default_seed: Some(1), ..Overrides::default() }
}

/// Also checks, for every test, that the printed profile plans the same run.
fn planned(text: &str, overrides: &Overrides) -> Plan {
    let plan = from_source(Some(&source(text)), overrides).unwrap();
    let (printed, _) = translate(Some(&source(text)), overrides).unwrap();
    let seeded = Overrides { default_seed: Some(1), ..Overrides::default() };
    let again = from_source(Some(&source(&printed)), &seeded).unwrap();
    let essence = |p: &Plan| format!("{:?}", (&p.name, p.seed, p.duration, p.requests, &p.groups));
    assert_eq!(essence(&again), essence(&plan), "{printed}");
    plan
}

fn mix(plan: &Plan) -> Vec<(&str, f64)> {
    let operations = plan.groups[0].workload.operations.iter().filter(|it| it.weight > 0.0);
    operations.map(|it| (it.name.as_str(), it.weight)).collect()
}

#[test]
fn a_cnf_may_hold_prose_and_lack_a_section() {
    let text = "-----\nsizes of all\nKEY\n20\t30 0.5 \n40 40 50%\n\ncmd\n0 0.25\n1.0 0.75\n";
    let plan = planned(text, &Overrides { protocol: None, ..flags("") });
    assert_eq!(mix(&plan), [("get", 0.75), ("set", 0.25)]);
    assert_eq!(plan.resolved["workload"]["value_size"]["size"], 1024);
    assert_eq!(plan.resolved["workload"]["keys"]["size"]["ranges"][1]["weight"], 0.5);
    assert!(plan.notes[0].starts_with("f:9: cmd_type 1.0"), "{:?}", plan.notes);
    assert!(plan.notes[1].contains("no `value` rows"));
}

#[test]
fn ycsb_has_its_own_defaults() {
    let plan = planned("! c\nRecordCount : 2\\\n  00\noperationcount 1k\n", &flags("redis"));
    assert_eq!(mix(&plan), [("get", 0.95), ("set", 0.05)]);
    assert_eq!((plan.groups[0].workload.keys.count, plan.requests), (200, Some(1000)));
    assert_eq!(plan.resolved["workload"]["value_size"]["size"], 1000);
}

#[test]
fn the_protocol_decides_how_a_scan_is_sent() {
    let text = "readproportion=0\nupdateproportion=0\nscanproportion=1\nmaxscanlength=9";
    let sent = |flags| planned(text, &flags).groups[0].workload.operations[0].operation.clone();
    assert_eq!(sent(flags("redis")), Operation::MultiGet(5));
    assert_eq!(sent(flags("masstree")), Operation::Scan(5));
    let sets = vec!["target.protocol=Masstree".into()];
    assert_eq!(sent(Overrides { sets, protocol: None, ..flags("") }), Operation::Scan(5));
}

#[test]
fn a_traffic_policy_gives_the_groups_total() {
    let text = format!(
        "{XYLEM}traffic_policy = {{ type = 'fixed-rate', rate = 100 }}\n\
         [traffic_groups.protocol_config]\ninsert_phase = {{}}\nkeys.n = 50\n\
         operations = {{ strategy = 'weighted', commands = [{{ name = 'mget', params.count = 3 }}] }}"
    );
    let plan =
        planned(&text, &Overrides { sets: vec!["workload.keys.n=7".into()], ..flags("redis") });
    let paced = Pacing::Paced { rate: Curve::constant(100.0), gaps: Gaps::Even, adaptive: None };
    assert_eq!(plan.groups[0].pacing, paced);
    assert_eq!(plan.groups[0].workload.operations[0].operation, Operation::MultiGet(3));
    assert_eq!(plan.groups[0].workload.keys.count, 7);
    assert_eq!(plan.resolved["workload"]["preload"], true);
}

#[test]
fn a_set_may_name_xylems_keys_and_what_is_absent_has_xylems_default() {
    let text = format!(
        "{XYLEM}target = 'a:1'\nrequest_timeout = '3s'\n\
         traffic_policy = {{ type = 'poisson', rate = 100 }}\n\
         protocol_config = {{ operation = 'scan', scan.count = 4 }}"
    );
    let sets = ["traffic_policy.rate=7", "protocol_config.scan.count=5"];
    let sets = sets.map(|set| format!("traffic_groups.0.{set}")).into();
    let plan = planned(&text, &Overrides { sets, target: None, ..flags("masstree") });
    let group = &plan.groups[0];
    assert_eq!(plan.offered_rate(), Some(7.0));
    assert_eq!(group.workload.operations[0].operation, Operation::Scan(5));
    assert_eq!((group.addresses[0].as_str(), group.timeout.as_secs(), group.depth), ("a:1", 3, 10));
    assert_eq!(group.workload.keys.popularity, Popularity::Sequential);
}

#[test]
fn a_group_keeps_a_default_that_differs_from_the_top_level() {
    let text = "[target]\naddress = '127.0.0.1:1'\nprotocol = 'redis'\ntimeout = 5\n\
                [workload]\nkeys.prefix = 'x'\n[[traffic_groups]]\n\
                [[traffic_groups]]\ntarget.timeout = 2\nworkload.keys.prefix = 'key:'";
    let plan = planned(text, &Overrides { default_seed: Some(1), ..Overrides::default() });
    assert_ne!(plan.groups[0].timeout, plan.groups[1].timeout);
}

#[test]
fn what_is_left_out_is_named_and_secrets_are_not_shown() {
    for (text, named) in [
        ("recordcount=5\nredis.password=hunter2", "f:2: redis.password is not carried over"),
        ("recordcount=5\nreadproportoin=1", "did you mean `readproportion`"),
        ("recordcount=5", "run with --target"),
        ("[target]\nprotocol='redis'\npassword='hunter2'", "XGEN_PASSWORD"),
        ("target.protocol='http'\nworkload.http.headers.Authorization='hunter2'", "Authorization"),
    ] {
        let (printed, notes) = translate(Some(&source(text)), &Overrides::default()).unwrap();
        let all = format!("{printed}{notes:?}");
        assert!(all.contains(named) && !all.contains("hunter2") && !all.contains("127."), "{all}");
    }
}

#[test]
fn errors_name_the_line_and_the_cause() {
    for (text, column, cause) in [
        ("key\n16 16 0,5", "f:2:", "comma"),
        ("key\n30 20 1", "f:2:", "swap"),
        ("cmd\n1 0.5\n1 0.5", "f:3:", "second row"),
        ("\nreadproportion=0,5", "f:2:", "comma"),
        ("\nrecordcount=1,000", "f:2:", "comma"),
        ("requestdistribution=exponential", "f:1:", "zipfian"),
        (&format!("{XYLEM}protocol_config.colour = 1"), "f:4:", "unknown key"),
        (&format!("{XYLEM}policy = {{}}\ntraffic_policy = {{}}"), "f:5:", "keep one"),
    ] {
        let message = from_source(Some(&source(text)), &flags("redis")).unwrap_err().to_string();
        assert!(message.starts_with(column) && message.contains(cause), "{message}");
    }
}

#[test]
fn ycsb_properties_are_limited_before_they_are_compared() {
    let lines = String::from_iter((0..5000).map(|at| format!("p{at}=1\n")));
    let error = from_source(Some(&source(&format!("recordcount=1\n{lines}"))), &flags("redis"));
    assert!(error.unwrap_err().to_string().contains("f:4097: more than 4096 properties"));
}

#[test]
fn a_scenario_is_printed_without_being_told_its_protocol() {
    let scenario = include_str!("../../../profiles/video-streaming.toml");
    let (printed, _) = translate(Some(&source(scenario)), &Overrides::default()).unwrap();
    let plans = [scenario, &printed].map(|text| {
        let overrides = Overrides { default_seed: Some(1), ..Overrides::default() };
        from_source(Some(&source(text)), &overrides).unwrap().resolved
    });
    assert_eq!(plans[0], plans[1]);
}

#[test]
fn a_cnf_without_gets_is_not_preloaded_and_an_unknown_header_is_noted() {
    let plan = planned("value\nproportion min max\n1 1 1\ncmd\n0 1\n", &flags("memcached-ascii"));
    assert_eq!(plan.groups[0].preload, None);
    assert!(plan.notes[0].starts_with("f:2: this line is passed over"), "{:?}", plan.notes);
}

#[test]
fn ycsbs_zipfian_is_ycsbs_own() {
    let plan = planned("recordcount=1000\nrequestdistribution=zipfian\n", &flags("redis"));
    assert_eq!(plan.groups[0].workload.keys.popularity, Popularity::YcsbZipf);
}

#[test]
fn xylems_operations_send_what_they_send_there() {
    let custom = |text: &str| Operation::Custom(text.into());
    let scan = "operations = { strategy = 'weighted', commands = [{ name = 'scan', weight = 1, \
                params = { cursor = 7, count = 5, pattern = 'k*' } }] }";
    for (protocol, config, expected) in [
        ("redis", "operation = 'setex'", Operation::SetEx(xgen_codec::Expiry(3600))),
        ("redis", "operation = 'GETRANGE'", custom("GETRANGE __key__ 0 -1")),
        ("redis", "operation = 'setrange'", custom("SETRANGE __key__ 0 __data__")),
        ("redis", "operation = 'multi'", custom("MULTI")),
        ("redis", scan, custom("SCAN 7 MATCH \"k*\" COUNT 5")),
        ("masstree", "operation = 'put'\nput_columns = 3", Operation::PutColumns(3)),
        ("masstree", "operation = 'scan'\nscan = { count = 4, fields = [] }", Operation::Scan(4)),
        (
            "masstree",
            "operation = 'scan'\nscan = { count = 4, fields = ['0', '2'] }",
            Operation::ScanColumns { count: 4, columns: vec![0, 2] },
        ),
        ("xylem-echo", "message_size = 64", Operation::Echo { delay_us: 0 }),
    ] {
        let plan = planned(
            &format!("{XYLEM}[traffic_groups.protocol_config]\n{config}"),
            &flags(protocol),
        );
        assert_eq!(plan.groups[0].workload.operations[0].operation, expected);
    }
}

#[test]
fn xylems_reporting_keys_are_noted() {
    let text = "[stats]\nbucket = 1\n[request_dump]\nenabled = true\n[output]\nformat = 'both'\nhtml.theme = 'dark'";
    let notes = planned(text, &flags("redis")).notes;
    assert_eq!(notes.iter().filter(|note| note.contains("is not carried over")).count(), 4);
}
