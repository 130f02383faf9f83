use std::io::Write;
use std::sync::Arc;

use xgen_codec::{Framing, HttpMethod, HttpRequest, Protocol};

use super::*;
use crate::workload::Share;

const MS: u64 = 1_000_000;

fn spec(format: Format) -> TraceSpec {
    let protocol = match format {
        Format::Monitor => Protocol::Redis,
        Format::AccessLog => Protocol::Http,
        _ => Protocol::MemcachedText,
    };
    let request = HttpRequest::new(HttpMethod::Get, "host", "/");
    TraceSpec {
        path: "t".into(),
        format,
        has_times: true,
        loops: false,
        skips_damaged: false,
        allowed: Vec::new(),
        catalog: Catalog::new(format, (protocol, Framing::Stream), 1000, false, &request),
    }
}

#[derive(Debug, PartialEq)]
struct Request {
    due_ms: u64,
    row: String,
    key: String,
    /// What follows the key.
    rest: Vec<u8>,
    size: u32,
    tag: u64,
    hash: u64,
}

fn read_as(spec: TraceSpec, speed: f64, bytes: &[u8]) -> (Vec<Request>, Reader) {
    let spec = Arc::new(spec);
    let mut reader = Reader::of_bytes(bytes.into(), spec.clone(), Pace::Recorded(speed)).unwrap();
    let mut all = Vec::new();
    while let Some(step) = reader.step() {
        for (index, (it, &hash)) in step.batch.requests.iter().zip(step.hashes).enumerate() {
            let text = step.batch.text_of(index);
            let (key, rest) = text[1..].split_at(text[0].into());
            all.push(Request {
                due_ms: it.due / MS,
                row: spec.catalog.operations[it.operation as usize].0.name.clone(),
                key: String::from_utf8_lossy(key).into(),
                rest: rest.into(),
                size: it.value_len,
                tag: it.key,
                hash,
            });
        }
    }
    (all, reader)
}

/// The format is recognised, and nothing is damaged.
fn read(format: Format, text: impl AsRef<[u8]>) -> (Vec<Request>, Tally) {
    assert_eq!(Format::recognise(text.as_ref()).unwrap(), format);
    let (requests, reader) = read_as(spec(format), 1.0, text.as_ref());
    assert_eq!(reader.failure, None);
    (requests, reader.tally().clone())
}

fn each<T>(requests: &[Request], field: impl Fn(&Request) -> T) -> Vec<T> {
    requests.iter().map(field).collect()
}

/// Redis commands, with spaces for their framing.
fn words(request: &Request) -> String {
    let text = String::from_utf8_lossy(&request.rest);
    let words = text.split("\r\n").filter(|it| !it.is_empty() && !it.starts_with(['*', '$']));
    Vec::from_iter(words).join(" ")
}

#[test]
fn twitter_keeps_keys_sizes_and_ttls_and_spreads_each_second() {
    let text = "7,a,b,5,0,1,get,0\n7,k,1,30,1,set,60\n7,k,1,30,1,gets,0\n7,k,1,9,1,cas,0\n\
                9,k,1,2,1,append,0\n8,k,1,0,1,delete,0";
    let (requests, _) = read(Format::Twitter, text);
    assert_eq!(each(&requests, |it| it.due_ms), [0, 250, 500, 750, 2000, 2500]);
    let rows = each(&requests, |it| it.row.clone());
    assert_eq!(rows, ["get", "set", "gets", "cas", "append", "delete"]);
    assert_eq!(requests[0].key, "a,b~~");
    assert_eq!((requests[1].size, &requests[1].rest[..]), (30, &60u32.to_le_bytes()[..]));
    assert_eq!([0, 2].map(|at| Tag(requests[at].tag).was_hit()), [Some(false), Some(true)]);
    let (faster, _) = read_as(spec(Format::Twitter), 2.0, text.as_bytes());
    assert_eq!(each(&faster, |it| it.due_ms), [0, 125, 250, 375, 1000, 1250]);
}

#[test]
fn meta_finds_columns_by_name_and_keeps_padded_and_cut_keys_apart() {
    let long = "9".repeat(260);
    let text = format!(
        "Op Count,size,usecase,op,key_size,key\n2,10,x,GET_LEASE,3,1\n1,10,x,SET_LEASE,3,10\n\
         1,0,x,DELETE,300,1\n1,1,x,GET,0,{long}1\n1,1,x,GET,0,{long}2\n"
    );
    let (requests, tally) = read(Format::Meta, &text);
    assert_eq!(each(&requests[..4], |it| it.row.clone()), ["get", "get", "set", "delete"]);
    assert_eq!(each(&requests[..3], |it| it.key.clone()), ["1~~", "1~~", "10~"]);
    assert_eq!(each(&requests[3..], |it| it.key.len()), [250; 3]);
    assert_ne!(requests[4].key, requests[5].key);
    assert_eq!(tally.changed["keys cut to 250 bytes"], 3);
    assert!(!Format::Meta.has_times(text.as_bytes()));
}

fn records(count: u32) -> Vec<u8> {
    let record = |n: u32| {
        [&(n / 2).to_le_bytes()[..], &u64::from(n).to_le_bytes(), &[9, 0, 0, 0], &[0xff; 8]]
            .concat()
    };
    (0..count).flat_map(record).collect()
}

#[test]
fn oracle_general_is_read_to_its_last_whole_record() {
    let (requests, _) = read(Format::OracleGeneral, records(3));
    let seen = each(&requests, |it| format!("{} {} {}", it.due_ms, it.key, it.size));
    assert_eq!(seen, ["0 0 9", "500 1 9", "1000 2 9"]);
    let (requests, reader) = read_as(spec(Format::OracleGeneral), 1.0, &records(3)[..60]);
    assert_eq!(requests.len(), 2);
    assert!(reader.failure.unwrap().starts_with("t, record 3:"));
}

#[test]
fn monitor_keeps_transactions_whole_and_leaves_out_what_is_unsafe() {
    let text = r#"+OK
+1.000000 [0 [::1]:1] "MULTI"
1.001000 [0 unix:/a b] "SELECT" "3"
1.002000 [3 unix:/a b] "set" "a\x00\"" "\\"
1.003000 [0 [::1]:1] "INCR" "n"
1.004000 [0 lua] "INCR" "n"
1.005000 [0 1.2.3.4:5] "flushall"
1.005000 [0 1.2.3.4:5] "AUTH" "(redacted)"
1.006000 [0 [::1]:1] "EXEC"
1.007000 [0 [::1]:1] "MULTI"
1.007000 [0 [::1]:1] "FLUSHDB"
1.007000 [0 [::1]:1] "EXEC"
1.008000 [0 [::1]:1] "MULTI"
"#;
    let (requests, tally) = read(Format::Monitor, text);
    assert_eq!(each(&requests, words), ["set a\0\" \\", "MULTI INCR n EXEC"]);
    assert_eq!(each(&requests, |it| (it.due_ms, Tag(it.tag).database())), [(0, 3), (4, 0)]);
    assert_eq!((tally.skipped["FLUSHALL"], tally.skipped["AUTH"], tally.skipped.len()), (1, 1, 5));
    let allowing = TraceSpec { allowed: vec!["FlushAll".into()], ..spec(Format::Monitor) };
    assert_eq!(words(&read_as(allowing, 1.0, text.as_bytes()).0[1]), "flushall");
}

#[test]
fn a_log_gives_only_paths_and_cannot_add_a_header() {
    let text = r#"::1 - - [24/Dec/2026:11:07:35 +0000] "GET /a\x0D\x0AX:\"y HTTP/1.1" 200 1
::1 - a b [24/Dec/2026:12:07:36 +0100] "HEAD http://other.example/b?c HTTP/1.0" 200 - "-" "-" 0.1
::1 - - [24/Dec/2026:11:07:30 +0000] "POST /c HTTP/1.1" 200 1
::1 - - [24/Dec/2026:11:07:30 +0000] "\x16\x03\x01" 400 1
::1 - - [24/Dec/2026:11:07:30 +0000] "GET /d HTTP/2.0" 200 1
"#;
    let (requests, tally) = read(Format::AccessLog, text);
    let seen = each(&requests, |it| format!("{} {}", it.due_ms, words(it)));
    assert_eq!(seen, ["0 GET /a%0D%0AX:\"y", "1000 HEAD /b?c", "1500 GET /d"]);
    assert_eq!((tally.skipped["POST"], tally.skipped.len()), (1, 2));
}

#[test]
fn damage_is_named_by_its_line_or_else_counted() {
    let good = "1,k,1,1,1,get,0\n";
    for bad in ["1,k,1,x,1,get,0".into(), "1,k,1,1,1,fetch,0".into(), "x".repeat(9 << 20)] {
        let text = format!("{good}\n{bad}\n{good}");
        let (requests, reader) = read_as(spec(Format::Twitter), 1.0, text.as_bytes());
        assert_eq!(requests.len(), 1);
        assert!(reader.failure.unwrap().starts_with("t:3: not in the twitter format"));
        let skipping = TraceSpec { skips_damaged: true, ..spec(Format::Twitter) };
        let (requests, reader) = read_as(skipping, 1.0, text.as_bytes());
        assert_eq!((requests.len(), reader.tally().skipped["damaged lines"]), (2, 1));
    }
}

#[test]
fn lines_that_end_in_cr_alone_are_refused() {
    let file = tempfile::NamedTempFile::new().unwrap();
    for (ending, is_refused) in [("\r", true), ("\r\n", false)] {
        std::fs::write(&file, format!("1,k,1,1,1,get,0{ending}").repeat(3)).unwrap();
        assert_eq!(head(file.path()).is_err_and(|it| it.to_string().contains("CR")), is_refused);
    }
}

fn gets(count: u64, per_second: u64) -> String {
    (0..count).map(|n| format!("{},k{},1,1,1,get,0\n", n / per_second, n * n % 997)).collect()
}

#[test]
fn an_archive_reads_as_its_text_and_one_that_is_cut_off_fails_after_what_it_has() {
    let text = gets(100_000, 1000);
    let whole = read(Format::Twitter, &text).0;
    let mut gzip = flate2::write::GzEncoder::new(Vec::new(), Default::default());
    gzip.write_all(text.as_bytes()).unwrap();
    for archive in [gzip.finish().unwrap(), zstd::encode_all(text.as_bytes(), 1).unwrap()] {
        assert!(read_as(spec(Format::Twitter), 1.0, &archive).0 == whole);
        let (part, reader) = read_as(spec(Format::Twitter), 1.0, &archive[..archive.len() / 2]);
        assert!(part.len() > 20_000 && part.iter().zip(&whole).all(|(a, b)| a.key == b.key));
        assert!(reader.failure.unwrap().contains("cut off"));
    }
}

#[test]
fn a_second_too_large_to_hold_still_keeps_its_order_and_its_bounds() {
    let text = "op_time,key,op,size,op_count\n".to_owned() + &"5,k,GET,1,100000\n".repeat(12);
    let spec = Arc::new(spec(Format::Meta));
    let mut reader = Reader::of_bytes(text.into(), spec, Pace::Recorded(1.0)).unwrap();
    let mut times = Vec::new();
    while let Some(step) = reader.step() {
        assert!(step.batch.requests.len() <= 1_100_000);
        times.extend(step.batch.requests[..step.hashes.len()].iter().map(|it| it.due));
    }
    assert!(times.len() == 1_200_000 && times.is_sorted() && times[times.len() - 1] < 1000 * MS);
}

#[test]
fn every_key_has_one_feed_in_one_shard() {
    let mut counts = [[0; 4]; 3];
    for request in read(Format::Twitter, gets(5000, 1000)).0 {
        let feed = |index| feed_of(request.hash, 4, Share { index, of: 3 });
        let [shard] = Vec::from_iter((0..3).filter(|&it| feed(it) < 4))[..] else { panic!() };
        counts[shard as usize][feed(shard)] += 1;
    }
    assert!(counts.as_flattened().iter().all(|it| (200..700).contains(it)), "{counts:?}");
}
