//! Many short lists in one allocation.

/// A list in a [`Pool`]; the default is empty.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct List(Option<u32>);

#[derive(Debug)]
struct Node<T> {
    item: T,
    next: List,
}

/// Memory is reserved at once but touched only when first needed.
#[derive(Debug)]
pub(super) struct Pool<T> {
    nodes: Vec<Node<T>>,
    free: List,
}

impl<T> Pool<T> {
    pub fn new(capacity: usize) -> Self {
        Self { nodes: Vec::with_capacity(capacity), free: List::default() }
    }

    /// Puts `item` at the front of `list`; `None` if the pool is full.
    pub fn push(&mut self, list: &mut List, item: T) -> Option<()> {
        let node = Node { item, next: *list };
        *list = if let Some(at) = self.free.0 {
            self.free = std::mem::replace(&mut self.nodes[at as usize], node).next;
            List(Some(at))
        } else if self.nodes.len() < self.nodes.capacity() {
            self.nodes.push(node);
            List(Some(self.nodes.len() as u32 - 1))
        } else {
            return None;
        };
        Some(())
    }

    pub fn iter(&self, mut list: List) -> impl Iterator<Item = &T> {
        std::iter::from_fn(move || {
            let node = &self.nodes[list.0? as usize];
            list = node.next;
            Some(&node.item)
        })
    }

    /// Removes the first item that `accept` takes, and says whether there was one.
    pub fn remove_first(&mut self, list: &mut List, mut accept: impl FnMut(&T) -> bool) -> bool {
        let (mut previous, mut current) = (None::<u32>, *list);
        while let Some(at) = current.0 {
            let node = &mut self.nodes[at as usize];
            if accept(&node.item) {
                let next = std::mem::replace(&mut node.next, self.free);
                self.free = current;
                match previous {
                    Some(previous) => self.nodes[previous as usize].next = next,
                    None => *list = next,
                }
                return true;
            }
            (previous, current) = (Some(at), node.next);
        }
        false
    }

    pub fn clear(&mut self, list: &mut List) {
        while self.remove_first(list, |_| true) {}
    }
}
