//! The flags that change a profile.

use crate::profile::Overrides;

#[derive(clap::Args, Default)]
pub struct OverrideArgs {
    /// Change one key of the profile, as in workload.keys.n=1M; repeatable
    #[arg(long = "set", value_name = "KEY=VALUE")]
    sets: Vec<String>,

    /// The server's host:port or socket path, or several with commas between, for every group
    #[arg(long, value_name = "ADDRESS")]
    target: Option<String>,

    /// The protocol of every group, such as memcached-ascii, redis or http
    #[arg(long, value_name = "NAME")]
    protocol: Option<String>,

    /// Requests a second over all groups, such as 5000, 100k or 1.5M
    #[arg(long, value_name = "TOTAL", allow_negative_numbers = true)]
    rate: Option<String>,

    /// How long to measure, such as 30s or 1m30s
    #[arg(long, value_name = "TIME", allow_negative_numbers = true)]
    duration: Option<String>,
}

impl OverrideArgs {
    pub fn overrides(&self) -> Overrides {
        Overrides {
            sets: self.sets.clone(),
            target: self.target.clone(),
            protocol: self.protocol.clone(),
            rate: self.rate.clone(),
            duration: self.duration.clone(),
            password: std::env::var_os("XGEN_PASSWORD").filter(|password| !password.is_empty()),
            ..Overrides::default()
        }
    }
}
