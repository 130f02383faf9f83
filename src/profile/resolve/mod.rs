//! Turns a profile's tree into a plan.
//!
//! Overrides are applied, groups inherit from the top level, and each value is validated. Then
//! `normalize` fills in what depends on several keys. The plan is read from that normalized tree
//! alone, so the copy of the tree in the results reproduces the run.

mod checks;
mod groups;
mod inherit;
mod normalize;
mod output;
mod paths;
mod protocols;
mod qos;
mod rates;
mod scenario;
mod scope;
mod servers;
mod tls;
mod trace;
mod warnings;
mod workload;

pub use normalize::draw_seed;
pub use output::from_flag as output_from_flag;

use super::schema::validate;
use super::syntax::error::Result;
use super::syntax::tree::Node;
use super::{Overrides, Plan};

pub fn plan(mut profile: Node, overrides: &Overrides, mut notes: Vec<String>) -> Result<Plan> {
    overrides.apply(&mut profile)?;
    profile.check_entry_counts()?;
    let says_cache_aside = trace::prepare(&mut profile, &mut notes)?;
    scenario::change_defaults(&mut profile);
    inherit::groups(&mut profile, &mut notes);
    validate::profile(&mut profile, &mut notes)?;
    trace::normalize(&mut profile, says_cache_aside)?;
    normalize::profile(&mut profile, overrides.default_seed, &mut notes)?;
    scenario::normalize(&mut profile)?;
    if overrides.rate.is_some() {
        rates::enforce_total(&mut profile, &mut notes);
    }
    let passwords = protocols::take_passwords(&mut profile, overrides, &mut notes)?;
    let mut groups = groups::plan(&profile, &passwords, &mut notes)?;
    let secret = overrides.password.as_ref().map(|it| it.to_string_lossy().into_owned());
    scenario::add_users(&profile, &mut groups, secret, &mut notes)?;
    let outputs = output::plan(&profile, &overrides.outputs, &mut notes)?;
    match profile["workload"].get("trace") {
        Some(_) => trace::apply(&mut profile, &mut groups[0], &mut notes)?,
        None => workload::drop_unsent_keys(&mut profile, &mut groups, &mut notes),
    }
    let mut said = std::collections::HashSet::new();
    notes.retain(|note| said.insert(note.clone()));
    let (experiment, (qos, conditions)) = (&profile["experiment"], qos::plan(&profile, &groups)?);
    let mut plan = Plan {
        name: experiment["name"].text().to_owned(),
        seed: experiment["seed"].integer(),
        warmup: experiment["warmup"].duration(),
        duration: experiment.get("duration").map(Node::duration),
        requests: experiment.get("requests").map(Node::integer),
        qos,
        conditions,
        server_stats: servers::has_stats(experiment, &groups)?,
        groups,
        shard: crate::workload::Share::WHOLE,
        inputs: paths::inputs(&profile),
        outputs,
        record_file: profile
            .get("scenario")
            .and_then(|it| Some(it.get("record_file")?.text().into())),
        resolved: profile.to_json(),
        notes,
    };
    plan.notes.extend(warnings::about(&plan));
    Ok(plan)
}
