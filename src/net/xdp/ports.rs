//! Source ports, traced back to their connections.

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Owner {
    pub worker: u16,
    pub connection: u16,
}

/// Who owns each local port. All workers read one copy.
pub struct PortMap(Box<[Owner; 1 << 16]>);

const NOBODY: Owner = Owner { worker: u16::MAX, connection: 0 };

impl Default for PortMap {
    fn default() -> Self {
        Self(vec![NOBODY; 1 << 16].try_into().expect("one entry for each port"))
    }
}

impl PortMap {
    #[inline]
    pub fn owner(&self, port: u16) -> Option<Owner> {
        Some(self.0[usize::from(port)]).filter(|owner| owner.worker != NOBODY.worker)
    }

    /// By port. A port that nobody owns has a worker that does not exist.
    #[inline(always)]
    pub fn owners(&self) -> &[Owner; 1 << 16] {
        &self.0
    }

    pub fn assign(&mut self, port: u16, owner: Owner) {
        self.0[usize::from(port)] = owner;
    }
}
