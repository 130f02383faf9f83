//! Profiles, other tools' files, and the files that they name.

use std::path::Path;

use xgen::fuzzing::{EVERY_FILE, Overrides, Plan, Source, from_source, json, plan_text, translate};

use crate::{check_printable, results, users};

fn source(profile: &[u8], named_file: &[u8]) -> Option<Source> {
    EVERY_FILE.set(profile.into());
    let source = Source::read(Path::new("/profile")).ok();
    EVERY_FILE.set(named_file.into());
    source
}

pub fn plan(profile: &[u8], named_file: &[u8], overrides: &Overrides) -> Option<Plan> {
    from_source(Some(&source(profile, named_file)?), overrides).ok()
}

pub fn read(profile: &[u8], named_file: &[u8]) {
    if let Some(Ok(record)) = str::from_utf8(profile).ok().map(json::parse) {
        results::report(&record);
    }
    let unchanged = Overrides { default_seed: Some(1), ..Overrides::default() };
    // Other tools' files name no server. The address is only checked as text.
    let completed = Overrides {
        target: Some("192.0.2.1:1".into()),
        protocol: Some("memcached-ascii".into()),
        ..unchanged.clone()
    };
    let planned = |overrides| Some((plan(profile, named_file, overrides)?, overrides));
    let Some((first, overrides)) = planned(&unchanged).or_else(|| planned(&completed)) else {
        return;
    };
    check_printable(&plan_text(&first));
    for users in first.groups.iter().filter_map(|group| group.users.as_ref()).take(2) {
        users::browse(users, &[&b"HTTP/1.1 200 OK\r\nContent-Length: 0\r\n\r\n".repeat(4)]);
    }

    // A result's profile must repeat its run.
    let resolved = first.resolved.to_string();
    let again = from_source(source(resolved.as_bytes(), named_file).as_ref(), &unchanged);
    let again = again.unwrap_or_else(|error| panic!("{error}\n{resolved}"));
    assert_eq!(again.resolved, first.resolved);

    _ = source(profile, named_file).map(|source| translate(Some(&source), overrides));
}
