//! Keeps closed-loop groups to their weights, by holding back whichever is ahead.

/// A group may be ahead by as long as the lightest takes for so many requests.
const LEAD: f64 = 16.0;

pub struct WeightedGroup {
    /// The numbers of its senders on this worker.
    senders: Vec<usize>,
    weight: f64,
    /// Its requests so far, over its weight.
    progress: f64,
}

impl WeightedGroup {
    pub fn new(senders: Vec<usize>, weight: f64) -> Self {
        Self { senders, weight, progress: 0.0 }
    }
}

#[derive(Default)]
pub struct Fairness {
    groups: Vec<WeightedGroup>,
    /// By sender.
    group_of: Vec<Option<usize>>,
}

impl Fairness {
    pub fn new(groups: Vec<WeightedGroup>, senders: usize) -> Self {
        let group_of = |sender| groups.iter().position(|group| group.senders.contains(&sender));
        Self { group_of: (0..senders).map(group_of).collect(), groups }
    }

    /// How many requests a sender may send now. A group with no active sender holds nobody back,
    /// and has nothing to make up when it returns.
    #[inline]
    pub fn allowance(&mut self, sender: usize, is_active: impl Fn(usize) -> bool) -> usize {
        let Some(own) = self.group_of[sender] else { return usize::MAX };
        let WeightedGroup { weight, progress, .. } = self.groups[own];
        let (mut least, mut lightest) = (progress, weight);
        for group in &mut self.groups {
            lightest = lightest.min(group.weight);
            if group.senders.iter().any(|&sender| is_active(sender)) {
                least = least.min(group.progress);
            } else {
                group.progress = group.progress.max(progress);
            }
        }
        ((least + LEAD / lightest - progress) * weight) as usize
    }

    #[inline]
    pub fn note_sent(&mut self, sender: usize, count: usize) {
        if let Some(own) = self.group_of[sender] {
            self.groups[own].progress += count as f64 / self.groups[own].weight;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_group_waits_only_for_active_ones() {
        let groups = vec![WeightedGroup::new(vec![0], 3.0), WeightedGroup::new(vec![1], 1.0)];
        let mut fairness = Fairness::new(groups, 3);
        assert_eq!([0, 1, 2].map(|it| fairness.allowance(it, |_| true)), [48, 16, usize::MAX]);
        fairness.note_sent(0, 48);
        assert_eq!(fairness.allowance(0, |_| true), 0);
        assert_eq!(fairness.allowance(0, |sender| sender == 0), 48);
        assert_eq!(fairness.allowance(1, |_| true), 16, "it has nothing to make up");
    }
}
