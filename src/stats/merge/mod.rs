//! Adding up measurements that were made side by side.

mod shards;
pub(super) mod sum;

pub use shards::merge_shards;
