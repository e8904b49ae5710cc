//! The binary form of a data array: a header of sizes, then the bytes, whole or in zlib blocks.

use std::borrow::Cow;
use std::io::Read;

use base64::prelude::{BASE64_STANDARD, Engine};
use romopt_linalg::require_memory;

const CUT_OFF: &str = "is cut off or corrupt; save or copy the file again";

/// What the root element says of all arrays.
#[derive(Clone, Copy)]
pub(super) struct Encoding {
    pub(super) big_endian: bool,
    pub(super) header_width: usize,
    pub(super) compressed: bool,
}

/// Bytes as they stand in the file.
pub(super) enum Source<'a> {
    Raw(&'a [u8]),
    /// The text still to decode, and the bytes decoded beyond those taken.
    Base64(&'a [u8], Vec<u8>),
}

impl<'a> Source<'a> {
    fn len(&self) -> usize {
        let (Self::Raw(bytes) | Self::Base64(bytes, _)) = self;
        bytes.len()
    }

    fn take(&mut self, count: usize) -> Result<Cow<'a, [u8]>, &'static str> {
        match self {
            Self::Raw(bytes) => Ok(bytes.split_off(..count).ok_or(CUT_OFF)?.into()),
            Self::Base64(text, decoded) => {
                // Writers differ in whether they pad after the header, so decode no further than needed.
                while decoded.len() < count {
                    let quads =
                        (count - decoded.len()).div_ceil(3).checked_mul(4).ok_or(CUT_OFF)?;
                    let part = text.get(..quads).ok_or(CUT_OFF)?;
                    let length =
                        part.iter().position(|&c| c == b'=').map_or(quads, |pad| pad / 4 * 4 + 4);
                    BASE64_STANDARD.decode_vec(&part[..length], decoded).map_err(|_| CUT_OFF)?;
                    *text = &text[length..];
                }
                let rest = decoded.split_off(count);
                Ok(std::mem::replace(decoded, rest).into())
            }
        }
    }
}

impl Encoding {
    fn bits(self, bytes: &[u8]) -> u64 {
        let widen = |bits: u64, &byte: &u8| bits << 8 | u64::from(byte);
        if self.big_endian { bytes.iter().fold(0, widen) } else { bytes.iter().rfold(0, widen) }
    }

    fn sizes(self, source: &mut Source, count: usize) -> Result<Vec<usize>, &'static str> {
        let bytes = source.take(count.checked_mul(self.header_width).ok_or(CUT_OFF)?)?;
        Ok(bytes.chunks(self.header_width).map(|size| self.bits(size) as usize).collect())
    }

    fn bytes<'a>(self, mut source: Source<'a>, most: usize) -> Result<Cow<'a, [u8]>, &'static str> {
        if !self.compressed {
            let length = self.sizes(&mut source, 1)?[0];
            return source.take(length);
        }
        let (header, mut bytes) = (self.sizes(&mut source, 3)?, Vec::new());
        for (index, length) in self.sizes(&mut source, header[0])?.into_iter().enumerate() {
            let block = source.take(length)?;
            let is_short = index + 1 == header[0] && header[2] > 0;
            let end = bytes.len().saturating_add(header[if is_short { 2 } else { 1 }]);
            // A small file may inflate to any size. One byte more makes zlib check its checksum.
            let room = (end.min(most) - bytes.len()).saturating_add(1);
            let mut inflated = flate2::read::ZlibDecoder::new(&block[..]).take(room as u64);
            if inflated.read_to_end(&mut bytes).is_err() || bytes.len() > end.min(most) {
                return Err(CUT_OFF);
            }
        }
        Ok(bytes.into())
    }

    /// The numbers of an array whose VTK type is `kind`, and which may have `most`.
    pub(super) fn numbers(
        self,
        source: Source,
        kind: &str,
        most: usize,
    ) -> Result<Vec<f64>, &'static str> {
        let (width, value): (usize, fn(u64) -> f64) = match kind {
            "Float64" => (8, f64::from_bits),
            "Float32" => (4, |bits| f32::from_bits(bits as u32).into()),
            "Int64" => (8, |bits| bits as i64 as f64),
            "Int32" => (4, |bits| (bits as i32).into()),
            "Int16" => (2, |bits| (bits as i16).into()),
            "Int8" => (1, |bits| (bits as i8).into()),
            "UInt64" => (8, |bits| bits as f64),
            "UInt32" => (4, |bits| bits as f64),
            "UInt16" => (2, |bits| bits as f64),
            "UInt8" => (1, |bits| bits as f64),
            _ => return Err("does not hold numbers; choose another"),
        };
        let (most, length) = (most.saturating_mul(width), source.len());
        // That is the most that zlib can pack into the rest of the file.
        let inflated = most.min(if self.compressed { length.saturating_mul(1032) } else { 0 });
        require_memory(inflated as f64 * (1.0 + 8.0 / width as f64))
            .map_err(|_| "does not fit in memory; check the file, or save a part of it")?;
        Ok(self
            .bytes(source, most)?
            .chunks_exact(width)
            .map(|number| value(self.bits(number)))
            .collect())
    }
}
