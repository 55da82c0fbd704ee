//! The envelope of a backup: compressed, checksummed chunks. Numbers are little-endian.
//!
//! ```text
//! "NUCLBKUP", u32 format version
//! chunks:  u32 packed length, u32 CRC-32 of the chunk's number (u64) and its bytes, an LZ4 block
//! a last chunk of length 0
//! ```

use std::io::{self, Read, Write};

use lz4_flex::block;
use nucleus_blocks::{Place, StorageError};

const MAGIC: [u8; 8] = *b"NUCLBKUP";
const VERSION: u32 = 1;
/// The most that a chunk holds when it is unpacked.
const CHUNK_BYTES: usize = 256 << 10;
/// What errors call the stream.
pub(super) const NAME: &str = "the backup";

fn checksum(number: u64, packed: &[u8]) -> u32 {
    let mut crc = crc32fast::Hasher::new();
    crc.update(&number.to_le_bytes());
    crc.update(packed);
    crc.finalize()
}

pub(super) struct Packer<'a> {
    out: &'a mut dyn Write,
    plain: Vec<u8>,
    packed: Vec<u8>,
    chunks: u64,
}

impl<'a> Packer<'a> {
    pub(super) fn new(out: &'a mut dyn Write) -> io::Result<Self> {
        out.write_all(&[&MAGIC[..], &VERSION.to_le_bytes()].concat())?;
        let packed = vec![0; 8 + block::get_maximum_output_size(CHUNK_BYTES)];
        Ok(Self { out, plain: Vec::with_capacity(CHUNK_BYTES), packed, chunks: 0 })
    }

    fn chunk(&mut self) -> io::Result<()> {
        let (head, body) = self.packed.split_at_mut(8);
        let length = match self.plain.is_empty() {
            true => 0,
            false => block::compress_into(&self.plain, body).map_err(io::Error::other)?,
        };
        head[..4].copy_from_slice(&(length as u32).to_le_bytes());
        head[4..].copy_from_slice(&checksum(self.chunks, &body[..length]).to_le_bytes());
        self.plain.clear();
        self.chunks += 1;
        self.out.write_all(&self.packed[..8 + length])
    }

    pub(super) fn finish(mut self) -> io::Result<()> {
        if !self.plain.is_empty() {
            self.chunk()?;
        }
        self.chunk()?;
        self.out.flush()
    }
}

impl Write for Packer<'_> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        if self.plain.len() == CHUNK_BYTES {
            self.chunk()?;
        }
        let count = bytes.len().min(CHUNK_BYTES - self.plain.len());
        self.plain.extend_from_slice(&bytes[..count]);
        Ok(count)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

pub(super) struct Unpacker<'a> {
    input: &'a mut dyn Read,
    offset: u64,
    chunks: u64,
    plain: Vec<u8>,
    taken: usize,
    has_ended: bool,
    /// The true cause of a failed read, which whoever read can only pass on in their own words.
    pub(super) failure: Option<StorageError>,
}

impl<'a> Unpacker<'a> {
    pub(super) fn new(input: &'a mut dyn Read) -> Result<Self, StorageError> {
        let mut this = Self {
            input,
            offset: 0,
            chunks: 0,
            plain: Vec::new(),
            taken: 0,
            has_ended: false,
            failure: None,
        };
        let (mut magic, mut version) = ([0; 8], [0; 4]);
        this.fill(&mut magic)?;
        if magic != MAGIC {
            return Err(this.damaged("it does not begin as a Nucleus backup does"));
        }
        this.fill(&mut version)?;
        match u32::from_le_bytes(version) {
            0 => Err(this.damaged("there is no format version 0")),
            1..=VERSION => Ok(Self { offset: 12, ..this }),
            found => Err(StorageError::NewerVersion { file: NAME.into(), found, supported: VERSION }),
        }
    }

    pub(super) fn damaged(&self, cause: impl std::fmt::Display) -> StorageError {
        StorageError::damaged(NAME, Place::Offset(self.offset), cause)
    }

    fn fill(&mut self, buffer: &mut [u8]) -> Result<(), StorageError> {
        self.input.read_exact(buffer).map_err(|error| match error.kind() {
            io::ErrorKind::UnexpectedEof => self.damaged("it is cut short"),
            _ => StorageError::io(NAME, error),
        })
    }

    fn chunk(&mut self) -> Result<(), StorageError> {
        let (mut length, mut sum) = ([0; 4], [0; 4]);
        self.fill(&mut length)?;
        self.fill(&mut sum)?;
        let length = u32::from_le_bytes(length) as usize;
        if length > block::get_maximum_output_size(CHUNK_BYTES) {
            return Err(self.damaged("a chunk has an impossible length"));
        }
        let mut packed = vec![0; length];
        self.fill(&mut packed)?;
        if checksum(self.chunks, &packed) != u32::from_le_bytes(sum) {
            return Err(self.damaged("a chunk fails its checksum"));
        }
        self.has_ended = length == 0;
        self.plain.resize(CHUNK_BYTES, 0);
        let unpacked = if self.has_ended { Ok(0) } else { block::decompress_into(&packed, &mut self.plain) };
        let unpacked = unpacked.map_err(|error| self.damaged(error))?;
        self.plain.truncate(unpacked);
        (self.taken, self.chunks, self.offset) = (0, self.chunks + 1, self.offset + 8 + length as u64);
        Ok(())
    }

    /// Checks that the backup ends here.
    pub(super) fn finish(&mut self) -> Result<(), StorageError> {
        if self.taken == self.plain.len() && !self.has_ended {
            self.chunk()?;
        }
        if self.has_ended { Ok(()) } else { Err(self.damaged("it goes on after its end")) }
    }
}

impl Read for Unpacker<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        while self.taken == self.plain.len() && !self.has_ended {
            if let Err(error) = self.chunk() {
                self.failure = Some(error.clone());
                return Err(io::Error::other(error));
            }
        }
        let count = (&self.plain[self.taken..]).read(buffer)?;
        self.taken += count;
        Ok(count)
    }
}
