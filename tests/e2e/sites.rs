//! The shipped scenarios for web applications.

use std::fs;

use crate::lab::{Backend, DokuWiki, Elgg, Lab, count};

on_both_backends!(users_log_in_to_dokuwiki_and_edit, registered_users_browse_elgg_with_its_mix);

fn users_log_in_to_dokuwiki_and_edit(lab: &Lab, backend: Backend) {
    let wiki = DokuWiki::start(&lab.server);
    let xgen = || {
        lab.xgen(backend, &wiki.address)
            .profile(include_str!("../../profiles/dokuwiki.toml").into())
            .set("experiment.seed", 1)
            .set("scenario.users", 1)
            .set("scenario.think", "{ time = 0 }")
            .set("scenario.percentile", 1)
            .set("scenario.session_length", 8)
            .set("scenario.operations.2.weight", 3)
            .requests(1)
    };
    xgen().under("env XGEN_PASSWORD=wrong").expect_refusal(1, &["log in", "403"]);
    assert_eq!(wiki.page("playground/user0"), None);

    let results = xgen().under("env XGEN_PASSWORD=a&b=right").run();
    assert!(!results.json.to_string().contains("b=right"));
    results.expect_all_answered();
    let (text, changes) = wiki.page("playground/user0").unwrap();
    assert!(text.starts_with("Fish & chips, 100% "), "{text}");
    assert_eq!(
        changes.matches("\tloadtest\t").count() as u64,
        count(&results.json, "operations.edit.ok")
    );
}

fn registered_users_browse_elgg_with_its_mix(lab: &Lab, backend: Backend) {
    let (elgg, folder) = (Elgg::start(&lab.server), tempfile::tempdir().unwrap());
    let users = folder.path().join("users.txt");
    let xgen = |profile: &str| lab.xgen(backend, &elgg.address).profile(profile.into());
    xgen(include_str!("../../profiles/elgg/register.toml"))
        .set("scenario.record_file", users.display())
        .requests(20)
        .run();
    assert_eq!(fs::read_to_string(&users).unwrap().lines().count(), 20);
    assert_eq!(elgg.site().accounts.len(), 20);

    elgg.site().served.clear();
    let results = xgen(include_str!("../../profiles/elgg/browse.toml"))
        .set("scenario.users_file", users.display())
        .set("experiment", "{ seed = 1, requests = 20 }")
        .set("scenario.users", 20)
        .set("scenario.session_length", 1500)
        .set("scenario.ramp_up", 0)
        .set("scenario.think", 0)
        .run();
    let site = elgg.site();
    assert_eq!(site.refused, [""; 0]);
    assert_eq!(results.expect_all_answered(), 30_000);
    for (operation, route, percent) in [
        ("register", "POST /action/register", 0.5),
        ("log in", "POST /action/login", 2.5),
        ("log out", "GET /action/logout", 2.5),
        ("home page", "GET /css/elgg.css", 5.0),
        ("wall post", "POST /action/wall/status", 20.0),
        ("friend request", "POST /action/friends/add", 10.0),
        ("send chat", "POST /action/elggchat/post_message", 17.0),
        ("receive chat", "GET /action/elggchat/poll", 17.0),
        ("live feed", "POST /activity/proc/updateriver", 25.5),
    ] {
        assert_eq!(site.served[route], count(&results.json["operations"][operation], "ok"));
        let realised = site.served[route] as f64 / 300.0;
        println!("{operation}: {realised:.2}%");
        assert!((realised - percent).abs() < 1.0);
    }
}
