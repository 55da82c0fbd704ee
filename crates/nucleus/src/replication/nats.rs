//! NATS JetStream as the [`Stream`].

use std::io;
use std::ops::Range;
use std::sync::Arc;
use std::time::Duration;

use nucleus_jetstream::JetStream;
pub use nucleus_jetstream::Options as NatsOptions;

use super::Stream;
use crate::error::{Error, Result};

impl dyn Stream {
    /// A stream of NATS JetStream. It connects when it is first used, and again whenever it has to.
    pub fn nats(options: NatsOptions) -> Result<Arc<Self>> {
        Ok(Arc::new(JetStream::new(options).map_err(Error::io("NATS"))?))
    }
}

impl Stream for JetStream {
    fn bounds(&self) -> io::Result<Range<u64>> {
        JetStream::bounds(self)
    }

    fn get(&self, sequence: u64) -> io::Result<Option<Vec<u8>>> {
        JetStream::get(self, sequence)
    }

    fn read(&self, sequence: u64, wait: Duration) -> io::Result<Vec<Vec<u8>>> {
        JetStream::read(self, sequence, wait)
    }

    fn append(&self, sequence: u64, message: &[u8]) -> io::Result<bool> {
        JetStream::append(self, sequence, message)
    }

    fn max_message_bytes(&self) -> usize {
        JetStream::max_message_bytes(self)
    }

    fn lease(&self) -> io::Result<(u64, Vec<u8>)> {
        JetStream::lease(self)
    }

    fn set_lease(&self, revision: u64, value: &[u8]) -> io::Result<bool> {
        JetStream::set_lease(self, revision, value)
    }
}
