use std::fs;
use std::os::unix::fs::PermissionsExt;

use tempfile::TempDir;

use super::*;
use crate::nic::ethtool::fake::FakeNic;

fn host() -> (Arc<FakeNic>, TempDir) {
    (FakeNic::new("ixgbe", 4, |_, _, _| Ok(())), TempDir::new().unwrap())
}

fn open(nic: &Arc<FakeNic>, folder: &TempDir, owner: Owner) -> Result<Journal> {
    Journal::open(nic.clone(), Machine::inside(folder.path()), owner)
}

fn rule(destination_port: u16) -> Rule {
    Rule {
        flow: Flow::Udp4,
        source: None,
        destination: Some([192, 0, 2, 1].into()),
        source_port: None,
        destination_port,
        destination_port_mask: 0xffff,
        queue: 1,
    }
}

fn steer(journal: &mut Journal) {
    journal.set(Setting::Ntuple(true)).unwrap();
    journal.insert_rule(rule(5000), Some(7)).unwrap();
}

/// Leaves the record as SIGKILL would.
fn kill(mut journal: Journal) {
    journal.entries.clear();
}

#[test]
fn a_run_keeps_the_rss_table_and_undoes_its_changes() {
    let (nic, folder) = host();
    nic.state().rss.as_mut().unwrap().table.fill(2);
    let before = nic.state().clone();
    let mut journal = open(&nic, &folder, Owner::Run).unwrap();
    steer(&mut journal);
    assert_eq!(nic.state().rss, before.rss);
    let refusal = open(&nic, &folder, Owner::Tune).err().unwrap().to_string();
    assert!(refusal.contains("another xgen"), "{refusal}");
    drop(journal);
    assert_eq!(*nic.state(), before);
    assert_eq!(fs::read_dir(folder.path().join("records")).unwrap().count(), 0);
}

#[test]
fn a_killed_run_is_undone_by_the_next_but_tuning_is_not() {
    let (nic, folder) = host();
    let before = nic.state().clone();
    let ports = Setting::HashFields(Flow::Udp4, HashFields::ADDRESSES_AND_PORTS);
    open(&nic, &folder, Owner::Tune).unwrap().set(ports).unwrap();
    let tuned = nic.state().clone();
    let mut journal = open(&nic, &folder, Owner::Run).unwrap();
    steer(&mut journal);
    kill(journal);
    assert_eq!(nic.state().rules.len(), 1);

    drop(open(&nic, &folder, Owner::Run).unwrap());
    assert_eq!(*nic.state(), tuned);
    assert!(open(&nic, &folder, Owner::Tune).unwrap().restore().unwrap());
    assert_eq!(*nic.state(), before);
}

#[test]
fn the_rules_of_others_are_neither_replaced_nor_removed() {
    let (nic, folder) = host();
    nic.state().chooses_location = true;
    let mut journal = open(&nic, &folder, Owner::Run).unwrap();
    steer(&mut journal);
    journal.insert_rule(rule(5001), None).unwrap();
    nic.insert_rule(&rule(22), Some(7)).unwrap();
    assert!(journal.insert_rule(rule(5002), Some(7)).is_err());
    drop(journal);
    assert_eq!(nic.state().rules, [(7, rule(22))].into());
}

#[test]
fn ipv6_rules_are_removed_although_i40e_misplaces_their_masks() {
    let (nic, folder) = (FakeNic::new("i40e", 4, |_, _, _| Ok(())), TempDir::new().unwrap());
    let mut journal = open(&nic, &folder, Owner::Run).unwrap();
    journal.set(Setting::Ntuple(true)).unwrap();
    let [source, destination] = ["2001:db8::2", "2001:db8::1"].map(|text| text.parse().ok());
    let local_end = Rule { flow: Flow::Udp6, destination, ..rule(5000) };
    journal.insert_rule(local_end, Some(6)).unwrap();
    journal.insert_rule(Rule { source, source_port: Some(11211), ..local_end }, Some(7)).unwrap();
    drop(journal);
    assert_eq!(nic.state().rules, [].into());
}

#[test]
fn the_entries_of_the_first_release_still_load() {
    let entries = r#"[
        {"owner":"Tune","undo":{"Set":{"Channels":{"receive":0,"transmit":0,"combined":2}}}},
        {"owner":"Tune","undo":{"Set":{"Rings":{"receive":512,"transmit":512}}}},
        {"owner":"Tune","undo":{"Set":{"File":[{"IrqAffinity":{"irq":41}},"0-7"]}}},
        {"owner":"Run","undo":{"Set":{"HashFields":["Udp4",48]}}},
        {"owner":"Run","undo":{"Set":{"Rss":{"key":[1],"table":[0],"function":1,"transform":0}}}},
        {"owner":"Run","undo":{"Set":{"Ntuple":false}}},
        {"owner":"Run","undo":{"Remove":[{"flow":"Udp4","source":null,"destination":"192.0.2.1",
            "source_port":null,"destination_port":5,"destination_port_mask":7,"queue":1},{"At":7}]}}
    ]"#;
    assert_eq!(serde_json::from_str::<Vec<Entry>>(entries).unwrap().len(), 7);
}

#[test]
fn what_cannot_be_undone_stays_on_record() {
    let (nic, folder) = host();
    let before = nic.state().clone();
    let mut journal = open(&nic, &folder, Owner::Run).unwrap();
    steer(&mut journal);
    nic.state().busy = true;
    assert!(journal.restore().is_err());
    nic.state().busy = false;
    assert!(open(&nic, &folder, Owner::Tune).unwrap().restore().unwrap());
    assert_eq!(*nic.state(), before);
}

#[test]
fn a_change_that_cannot_be_recorded_is_not_made() {
    let (nic, folder) = host();
    let mut journal = open(&nic, &folder, Owner::Run).unwrap();
    fs::create_dir(journal.store.path.with_extension("new")).unwrap();
    assert!(journal.set(Setting::Ntuple(true)).is_err());
    assert!(!nic.ntuple().unwrap());
}

#[test]
fn a_damaged_or_stale_record_is_set_aside() {
    for (old, new) in [("\"entries\"", "\0"), ("\"boot\":\"", "\"boot\":\"earlier")] {
        let (nic, folder) = host();
        let mut journal = open(&nic, &folder, Owner::Run).unwrap();
        steer(&mut journal);
        let path = journal.store.path.clone();
        kill(journal);
        fs::write(&path, fs::read_to_string(&path).unwrap().replace(old, new)).unwrap();
        assert!(!open(&nic, &folder, Owner::Tune).unwrap().restore().unwrap());
        assert_eq!(nic.state().rules.len(), 1);
        assert!(path.with_extension("ignored").exists());
    }
}

#[test]
fn a_folder_that_others_can_write_is_refused() {
    let (nic, folder) = host();
    let records = folder.path().join("records");
    fs::create_dir(&records).unwrap();
    fs::set_permissions(&records, fs::Permissions::from_mode(0o777)).unwrap();
    assert!(open(&nic, &folder, Owner::Run).is_err());
}
