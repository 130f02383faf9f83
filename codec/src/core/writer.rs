//! What encoders write with.

/// A [`Request`](crate::Request) as an encoder sees it.
pub(crate) struct Fields<'a, K> {
    pub id: u32,
    /// Yields exactly the command's number of keys.
    pub keys: K,
    pub value: &'a [u8],
    /// Stands apart from `value` so that a request can be measured without having one.
    pub value_len: usize,
    /// In the place of a store's own, unless that is none.
    pub expiry: Option<u32>,
}

/// Splits [`Request::keys`](crate::Request::keys), stopping at a key that is cut short.
#[derive(Clone)]
pub(crate) struct Keys<'a>(pub &'a [u8]);

impl<'a> Iterator for Keys<'a> {
    type Item = &'a [u8];

    #[inline]
    fn next(&mut self) -> Option<&'a [u8]> {
        let (&len, rest) = self.0.split_first()?;
        let (key, rest) = rest.split_at_checked(len.into())?;
        self.0 = rest;
        Some(key)
    }
}

/// Appends to a buffer, and goes on counting once the buffer is full.
pub(crate) struct Writer<'a> {
    out: &'a mut [u8],
    len: usize,
}

impl<'a> Writer<'a> {
    pub fn new(out: &'a mut [u8]) -> Self {
        Self { out, len: 0 }
    }

    /// The room needed for all that was put.
    pub fn needed(&self) -> usize {
        self.len
    }

    #[inline]
    pub fn put(&mut self, bytes: &[u8]) -> &mut Self {
        let end = self.len.saturating_add(bytes.len());
        if let Some(room) = self.out.get_mut(self.len..end) {
            room.copy_from_slice(bytes);
        }
        self.len = end;
        self
    }

    /// Puts a value, or only counts it if the request is being measured.
    #[inline]
    pub fn value(&mut self, value: &[u8], len: usize) -> &mut Self {
        self.put(value).reserve(len - value.len())
    }

    /// Counts bytes without writing them.
    #[inline]
    pub fn reserve(&mut self, len: usize) -> &mut Self {
        self.len = self.len.saturating_add(len);
        self
    }

    /// The last `len` bytes that were put, or none if they did not fit.
    pub fn tail(&mut self, len: usize) -> &mut [u8] {
        self.out.get_mut(self.len.saturating_sub(len)..self.len).unwrap_or_default()
    }

    pub fn decimal(&mut self, mut number: u64) -> &mut Self {
        let mut digits = [0; 20];
        let mut start = digits.len();
        loop {
            start -= 1;
            digits[start] = b'0' + (number % 10) as u8;
            number /= 10;
            if number == 0 {
                return self.put(&digits[start..]);
            }
        }
    }
}
