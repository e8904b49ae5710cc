//! Saves any serde value behind a header that says what it is and proves it whole.
//!
//! | bytes | content, little-endian |
//! |---|---|
//! | 8 | `\x89ROMOPT\n` |
//! | 16 | the kind, padded with zeros |
//! | 4 | the kind's format version |
//! | 8 | the length of the value |
//! | 4 | the CRC-32 of the 36 bytes above and the value |
//! | rest | the value: MessagePack with named fields, or bincode 2 with fixed-width integers |

use std::path::Path;

use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::{Error, Place, read_bytes, text, write_atomically};

const MAGIC: &[u8; 8] = b"\x89ROMOPT\n";
const KIND_LENGTH: usize = 16;
const CHECKED_LENGTH: usize = 36;

/// A kind of saved value, and the version of its layout that this program writes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Format {
    kind: &'static str,
    version: u32,
    has_names: bool,
}

impl Format {
    /// A format in bincode, which stores fields by their order. `kind` may have up to 16 bytes.
    /// Raise `version` whenever the value's layout changes.
    pub const fn new(kind: &'static str, version: u32) -> Self {
        Self { kind, version, has_names: false }
    }

    /// A format that stores the names of fields. They may be reordered, and one with
    /// `#[serde(default)]` may be added, without a new version.
    pub const fn named(kind: &'static str, version: u32) -> Self {
        Self { kind, version, has_names: true }
    }
}

/// Whether a file starts as a saved value does.
#[doc(hidden)]
pub fn recognizes(bytes: &[u8]) -> bool {
    bytes.starts_with(MAGIC)
}

/// Saves a value.
///
/// # Errors
/// The file cannot be written, the kind is too long, or serde refuses the value.
pub fn save(path: impl AsRef<Path>, format: Format, value: &impl Serialize) -> Result<(), Error> {
    let parts = parts(path.as_ref(), format, value)?;
    write_atomically(&path, |file| parts.iter().try_for_each(|part| file.write_all(part)))
}

/// The content that [`save`] would give a file. `path` is for messages.
#[doc(hidden)]
pub fn to_bytes(path: &Path, format: Format, value: &impl Serialize) -> Result<Vec<u8>, Error> {
    Ok(parts(path, format, value)?.concat())
}

/// The header, the checksum and the payload.
fn parts(path: &Path, format: Format, value: &impl Serialize) -> Result<[Vec<u8>; 3], Error> {
    let fault = |problem: String| Error::content(path, Place::Whole, problem);
    let mut kind = format.kind.as_bytes().to_vec();
    if kind.len() > KIND_LENGTH {
        return Err(fault(format!("the kind `{}` has more than {KIND_LENGTH} bytes", format.kind)));
    }
    kind.resize(KIND_LENGTH, 0);
    let payload = encode(value, format.has_names)
        .map_err(|error| fault(format!("the value cannot be saved: {error}")))?;
    let length = (payload.len() as u64).to_le_bytes();
    let header = [&MAGIC[..], &kind, &format.version.to_le_bytes(), &length].concat();
    let checksum = checksum(&header, &payload).to_vec();
    Ok([header, checksum, payload])
}

/// Loads a value.
///
/// # Errors
/// As for [`Saved::parse`] and [`Saved::decode`], or the file cannot be read.
pub fn load<T: DeserializeOwned>(path: impl AsRef<Path>, format: Format) -> Result<T, Error> {
    Saved::parse(&read_bytes(&path)?, path.as_ref())?.decode(format)
}

type Failure = Box<dyn std::error::Error>;

fn encode(value: &impl Serialize, has_names: bool) -> Result<Vec<u8>, Failure> {
    match has_names {
        true => Ok(rmp_serde::to_vec_named(value)?),
        false => Ok(bincode::serde::encode_to_vec(value, bincode::config::legacy())?),
    }
}

fn decode<T: DeserializeOwned>(payload: &[u8], has_names: bool) -> Result<T, Failure> {
    match has_names {
        true => Ok(rmp_serde::from_slice(payload)?),
        false => Ok(bincode::serde::decode_from_slice(payload, bincode::config::legacy())?.0),
    }
}

fn checksum(header: &[u8], payload: &[u8]) -> [u8; 4] {
    let mut hasher = crc32fast::Hasher::new();
    hasher.update(header);
    hasher.update(payload);
    hasher.finalize().to_le_bytes()
}

/// A file that is known to be whole. Its kind and version tell which type to decode it as.
#[derive(Debug)]
pub struct Saved<'a> {
    path: &'a Path,
    kind: String,
    version: u32,
    payload: &'a [u8],
}

impl<'a> Saved<'a> {
    /// Checks the header. `path` is for messages.
    ///
    /// # Errors
    /// The file is not a saved value, or is cut off or corrupt.
    pub fn parse(bytes: &'a [u8], path: &'a Path) -> Result<Self, Error> {
        let fault = |problem: &str| Error::content(path, Place::Whole, problem);
        let cut_off = || {
            Error::content(
                path,
                Place::Byte(bytes.len()),
                "the file is cut off; copy or make it again",
            )
        };
        if !MAGIC.starts_with(&bytes[..bytes.len().min(MAGIC.len())]) {
            return Err(fault("this is not a file that romopt saved"));
        }
        let rest = bytes.get(MAGIC.len()..).ok_or_else(cut_off)?;
        let (kind, rest) = rest.split_first_chunk::<KIND_LENGTH>().ok_or_else(cut_off)?;
        let (version, rest) = rest.split_first_chunk().ok_or_else(cut_off)?;
        let (length, rest) = rest.split_first_chunk().ok_or_else(cut_off)?;
        let (sum, payload) = rest.split_first_chunk::<4>().ok_or_else(cut_off)?;
        if (payload.len() as u64) < u64::from_le_bytes(*length) {
            return Err(cut_off());
        } else if checksum(&bytes[..CHECKED_LENGTH], payload) != *sum {
            return Err(fault("the file is corrupt: its checksum is wrong; copy or make it again"));
        }
        let kind = text::excerpt(String::from_utf8_lossy(kind).trim_end_matches('\0'));
        Ok(Self { path, kind, version: u32::from_le_bytes(*version), payload })
    }

    /// What the file holds.
    pub fn kind(&self) -> &str {
        &self.kind
    }

    /// The version of its layout.
    pub fn version(&self) -> u32 {
        self.version
    }

    /// Decodes the value, or as much of its start as `T` describes.
    ///
    /// # Errors
    /// The file is of another kind or version, or does not hold a `T`.
    pub fn decode<T: DeserializeOwned>(&self, format: Format) -> Result<T, Error> {
        let Self { kind, version, .. } = self;
        let problem = if kind != format.kind {
            format!("this is a {kind}, and not a {}", format.kind)
        } else if *version > format.version {
            format!(
                "this {kind} has format version {version}, which is newer than this program's {}; upgrade romopt",
                format.version
            )
        } else if *version < format.version {
            format!(
                "this {kind} has the older format version {version}, and not {}",
                format.version
            )
        } else {
            return decode(self.payload, format.has_names).map_err(|error| self.unknown(&error));
        };
        Err(Error::content(self.path, Place::Whole, problem))
    }

    /// Decodes the value as the frozen layout `Old`, and fills a `T` from it by the fields' names.
    #[doc(hidden)]
    pub fn migrate<Old: Serialize + DeserializeOwned, T: DeserializeOwned>(
        &self,
        format: Format,
    ) -> Result<T, Error> {
        let named = encode(&self.decode::<Old>(format)?, true);
        named.and_then(|payload| decode(&payload, true)).map_err(|error| self.unknown(&error))
    }

    /// The checksum was right, so this is no damage.
    fn unknown(&self, error: &Failure) -> Error {
        let problem = format!(
            "this {} has a layout that this program does not know; if a later romopt saved it, upgrade, and else make it again ({error})",
            self.kind
        );
        Error::content(self.path, Place::Whole, problem)
    }
}
