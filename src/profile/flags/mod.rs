//! `--set` and the run flags, as edits to a profile's tree.

mod edit;
mod shortcuts;
mod tls;
mod url;

use std::ffi::OsString;
use std::path::PathBuf;

use super::schema::redact;
use super::syntax::error::{Origin, Result};
use super::syntax::names::same_name;
use super::syntax::parse;
use super::syntax::tree::{Node, Value};
use edit::{remove_from_groups, set};
pub use shortcuts::Shortcuts;
pub use tls::TlsFlags;
use url::Url;

const XYLEM_GROUP_KEYS: [&str; 3] = ["protocol_config", "traffic_policy", "request_timeout"];

/// The flags' values, as typed. `sets` are applied first, in order, and the other flags override
/// them.
#[derive(Clone, Default, serde::Serialize, serde::Deserialize)]
pub struct Overrides {
    pub sets: Vec<String>,
    pub url: Option<String>,
    /// Addresses, or a URL.
    pub target: Option<String>,
    pub protocol: Option<String>,
    pub rate: Option<String>,
    pub duration: Option<String>,
    pub shortcuts: Shortcuts,
    pub tls: TlsFlags,
    pub outputs: Vec<PathBuf>,
    /// `XGEN_PASSWORD`. It overrides the file, and `--set` overrides it.
    pub password: Option<OsString>,
    /// The seed to use if the profile has none. If this is absent too, a random one is drawn.
    pub default_seed: Option<u64>,
}

impl Overrides {
    /// Applies the `sets` of keys in Xylem's dialect if `of_xylem`, and otherwise all other `sets`.
    pub(super) fn apply_sets(&self, profile: &mut Node, of_xylem: bool) -> Result<()> {
        let sets = self.sets.iter().enumerate();
        for (order, assignment) in
            sets.filter(|(_, it)| is_xylem_key(redact::key_of(it)) == of_xylem)
        {
            let text = format!("--set {}", redact::shown(assignment)).into();
            let (origin, key) = (Origin::Flag { text, order }, redact::key_of(assignment));
            let Some((_, value)) = assignment.split_once('=').filter(|(it, _)| it.trim() == key)
            else {
                return Err(origin.error("write KEY=VALUE, as in experiment.seed=42"));
            };
            set(profile, key, parse::value(value, &origin))?;
        }
        Ok(())
    }

    fn url(&self) -> Result<Option<Url>> {
        let text = match (&self.url, &self.target) {
            (Some(_), Some(_)) => {
                return Err(Origin::Nowhere.error(
                    "the URL and --target both name the server; keep one, as in xgen redis://127.0.0.1",
                ));
            }
            (url, target) => url.as_ref().or(target.as_ref().filter(|it| it.contains("://"))),
        };
        let Some(url) = text.map(|it| Url::parse(it, self.sets.len())).transpose()? else {
            return Ok(None);
        };
        if self.protocol.as_ref().is_some_and(|name| !url.allows(name)) {
            return Err(url.origin.error(
                "--protocol names another protocol; leave it out, as in xgen redis://127.0.0.1",
            ));
        }
        if url.path.is_some() && !self.shortcuts.paths.is_empty() {
            return Err(url.origin.error(
                "it has a path beside --path; give each by the flag, as in \
                 xgen http://127.0.0.1:8080 --path /a --path /b",
            ));
        }
        Ok(Some(url))
    }

    /// Applies everything except the `sets` that `xylem::translate` has applied.
    pub(super) fn apply(&self, profile: &mut Node) -> Result<()> {
        self.apply_sets(profile, false)?;
        let flag = |name: &str, value: &Option<String>| {
            let value = value.clone()?;
            let shown = if value.contains('@') { "…" } else { &value };
            let text = format!("{name} {shown}").into();
            Some(Node::new(Value::Text(value), Origin::Flag { text, order: self.sets.len() }))
        };
        let target = flag("--target", &self.target);
        let url = self.url()?;
        match (&url, target) {
            (Some(url), _) => url.apply(profile)?,
            (None, Some(addresses)) => {
                edit::set_addresses(profile, addresses.text().split(','), &addresses.origin)?
            }
            (None, None) => {}
        }
        if let Some(protocol) = flag("--protocol", &self.protocol) {
            set(profile, "target.protocol", protocol)?;
            remove_from_groups(profile, "protocol", &["protocol"]);
        }
        if let Some(rate) = flag("--rate", &self.rate) {
            set(profile, "workload.pattern", Node::empty_table(rate.origin.clone()))?;
            set(profile, "workload.pattern.rate", rate)?;
        }
        if let Some(duration) = flag("--duration", &self.duration) {
            set(profile, "experiment.duration", duration)?;
        }
        self.tls.apply(profile, url.is_some_and(|it| !it.has_tls), self.sets.len())?;
        self.shortcuts.apply(profile, self.sets.len())?;
        if !self.outputs.is_empty() {
            profile.discard("output");
        }
        Ok(())
    }
}

/// Whether a dotted key belongs to Xylem's dialect, and so must be set before the translation.
fn is_xylem_key(key: &str) -> bool {
    matches!(key.split('.').collect::<Vec<_>>()[..], [list, _, name, ..]
        if same_name(list, "traffic_groups") && XYLEM_GROUP_KEYS.iter().any(|it| same_name(it, name)))
}
