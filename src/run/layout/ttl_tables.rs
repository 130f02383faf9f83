//! The run's tables of lifetimes: one for each server and way of spelling keys that is checked.

use std::ops::Range;
use std::sync::Arc;

use anyhow::anyhow;

use crate::engine::TtlTable;
use crate::profile::Plan;
use crate::run::error::Error;
use crate::workload::KeySpec;

const MAX_KEYS: u64 = 100_000_000;

#[derive(Clone, Default)]
pub struct TtlTables(Vec<(String, KeySpec, Arc<TtlTable>)>);

impl TtlTables {
    pub fn new(plan: &Plan) -> Result<Self, Error> {
        let mut wanted: Vec<(&String, &KeySpec, Range<u64>)> = Vec::new();
        for group in plan.groups.iter().filter(|group| group.workload.verify_expiry) {
            let reads = group.workload.operations.iter().filter(|it| it.is_read());
            for keys in reads.map(|it| group.workload.keys_of(it)) {
                let own = keys.start..keys.start + keys.count;
                for address in (0..group.addresses.len()).map(|server| group.store_of(server)) {
                    match wanted.iter_mut().find(|it| it.0 == address && it.1.spells_like(keys)) {
                        Some((.., all)) => *all = all.start.min(own.start)..all.end.max(own.end),
                        None => wanted.push((address, keys, own.clone())),
                    }
                }
            }
        }
        let total = wanted.iter().fold(0, |sum: u64, it| sum.saturating_add(it.2.end - it.2.start));
        if total > MAX_KEYS {
            return Err(Error::Usage(anyhow!(
                "workload.verify_expiry takes {} bytes for each key on each server, and there are \
                 {total} of them; use at most {MAX_KEYS}, or turn it off",
                TtlTable::BYTES_PER_KEY
            )));
        }
        let table = |(address, keys, all): (&String, &KeySpec, _)| {
            (address.clone(), keys.clone(), Arc::new(TtlTable::new(all)))
        };
        Ok(Self(wanted.into_iter().map(table).collect()))
    }

    pub fn of(&self, address: &str, keys: &KeySpec) -> Option<Arc<TtlTable>> {
        self.0.iter().find(|it| it.0 == address && it.1.spells_like(keys)).map(|it| it.2.clone())
    }
}
