//! Bytes that are appended at one end and used up at the other.

#[derive(Default)]
pub(super) struct Buffer {
    pub bytes: Vec<u8>,
    used: usize,
}

impl Buffer {
    pub fn unused(&self) -> &[u8] {
        &self.bytes[self.used..]
    }

    /// Consumes `count` bytes. The rest is moved only once it is the smaller part, which keeps the
    /// cost linear.
    pub fn advance(&mut self, count: usize) {
        self.used = self.bytes.len().min(self.used + count);
        if 2 * self.used >= self.bytes.len() {
            self.bytes.drain(..std::mem::take(&mut self.used));
        }
    }

    pub fn take(&mut self) -> Vec<u8> {
        let Self { mut bytes, used } = std::mem::take(self);
        bytes.split_off(used)
    }
}
