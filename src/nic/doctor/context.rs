//! What every check is given, and what it returns.

use std::io;

use crate::nic::ethtool::Controls;
use crate::nic::journal::{Knob, Machine, Setting};
use crate::nic::quirks::Quirks;
use crate::nic::topology::Topology;

/// Which end of a test the machine is.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Role {
    Client,
    Server,
}

pub struct Fix {
    /// For a root shell.
    pub command: String,
    /// The same change, if `tune` can make it.
    pub setting: Option<Setting>,
}

impl Fix {
    pub fn automatic(command: String, setting: Setting) -> Fix {
        Fix { command, setting: Some(setting) }
    }

    pub fn manual(command: impl Into<String>) -> Fix {
        Fix { command: command.into(), setting: None }
    }
}

/// What a check saw, and what would fix it.
pub type CheckResult = io::Result<(String, Vec<Fix>)>;

pub struct DoctorContext<'a> {
    pub nic: &'a dyn Controls,
    pub machine: &'a Machine,
    pub role: Role,
    pub topology: Topology,
}

impl DoctorContext<'_> {
    pub fn quirks(&self) -> io::Result<Quirks> {
        Ok(Quirks::of(&self.nic.driver()?))
    }

    /// A server takes interrupts on every core, and a client on those next to the NIC.
    pub fn cores(&self) -> io::Result<Vec<u32>> {
        let [mut near, far] = self.topology.near_and_far()?;
        if self.role == Role::Server || near.is_empty() {
            near.extend(far);
        }
        Ok(near)
    }

    pub fn read(&self, knob: Knob) -> io::Result<String> {
        self.machine.read(self.nic.link(), knob)
    }

    /// The fix that sets `knob`, if it needs one. A virtual interface, as in a container, gets
    /// none: it is no reason to retune the whole machine.
    pub fn write(&self, knob: Knob, value: impl ToString) -> io::Result<Option<Fix>> {
        let value = value.to_string();
        if self.topology.device.is_none() || self.read(knob)? == value {
            return Ok(None);
        }
        let path = self.machine.path(self.nic.link(), knob)?;
        let command = format!("echo {value} > {}", shell_word(&path.to_string_lossy()));
        Ok(Some(Fix::automatic(command, Setting::File(knob, value))))
    }
}

/// `text` as one word of a shell command. An interface's name may hold `;` or `$`.
pub fn shell_word(text: &str) -> String {
    let plain = text.chars().all(|c| c.is_ascii_alphanumeric() || "/._-".contains(c));
    if plain { text.to_owned() } else { format!("'{}'", text.replace('\'', r"'\''")) }
}
