//! One thing that the verdict has found, and which figures it spoils.

pub struct Finding {
    pub text: String,
    /// Whether it makes the run not valid. Otherwise it is a warning.
    pub is_reason: bool,
    pub spoils_rate: bool,
    pub spoils_loss: bool,
    /// The share of the requests that it may have delayed, by an amount that is not known.
    pub delayed: f64,
}

impl Finding {
    pub fn warning(text: String) -> Self {
        Self { text, is_reason: false, spoils_rate: false, spoils_loss: false, delayed: 0.0 }
    }

    pub fn reason(text: String) -> Self {
        Self { is_reason: true, ..Self::warning(text) }
    }

    /// A reason after which no figure holds.
    pub fn fatal(text: String) -> Self {
        Self { spoils_rate: true, spoils_loss: true, delayed: 1.0, ..Self::reason(text) }
    }
}
