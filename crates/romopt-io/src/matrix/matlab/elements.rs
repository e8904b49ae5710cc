//! The tagged data elements of a level 5 MAT-file, after MathWorks' *MAT-File Format*.

/// The types of element that are not plain numbers.
pub(super) const MATRIX: u32 = 14;
pub(super) const COMPRESSED: u32 = 15;

pub(super) const DAMAGED: &str = "it is cut off or corrupt; save or copy the file again";

/// Bytes that hold elements, one after another.
#[derive(Clone, Copy, Debug)]
pub(super) struct Elements<'a> {
    pub(super) bytes: &'a [u8],
    pub(super) is_big_endian: bool,
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Element<'a> {
    pub(super) kind: u32,
    pub(super) data: Elements<'a>,
}

impl<'a> Elements<'a> {
    pub(super) fn word(&self, index: usize) -> Result<u32, &'static str> {
        let bytes = *self.bytes.as_chunks().0.get(index).ok_or(DAMAGED)?;
        Ok(if self.is_big_endian { u32::from_be_bytes(bytes) } else { u32::from_le_bytes(bytes) })
    }

    pub(super) fn take(&mut self) -> Result<Element<'a>, &'static str> {
        let first = self.word(0)?;
        // Up to four bytes of data share eight with their tag.
        let (kind, start, length) = match first >> 16 {
            0 => (first, 8, self.word(1)? as usize),
            length @ ..=4 => (first & 0xffff, 4, length as usize),
            _ => return Err(DAMAGED),
        };
        let data = Self { bytes: self.bytes.get(start..start + length).ok_or(DAMAGED)?, ..*self };
        let end =
            if kind == COMPRESSED { start + length } else { (start + length).next_multiple_of(8) };
        self.bytes = self.bytes.get(end..).unwrap_or_default();
        Ok(Element { kind, data })
    }
}

impl Element<'_> {
    /// MATLAB stores an array in the smallest type that holds its values, whatever its class.
    pub(super) fn numbers(&self) -> Result<Vec<f64>, &'static str> {
        macro_rules! decode {
            ($($kind:literal => $number:ty),+) => {
                match self.kind {
                    $($kind => {
                        let read = if self.data.is_big_endian { <$number>::from_be_bytes } else { <$number>::from_le_bytes };
                        let numbers = self.data.bytes.as_chunks().0;
                        romopt_linalg::require_memory(32.0 * numbers.len() as f64).map_err(|_| "it does not fit in memory; save a part of it")?;
                        Ok(numbers.iter().map(|&bytes| read(bytes) as f64).collect())
                    })+
                    _ => Err(DAMAGED),
                }
            };
        }
        decode!(1 => i8, 2 => u8, 3 => i16, 4 => u16, 5 => i32, 6 => u32, 7 => f32, 9 => f64, 12 => i64, 13 => u64)
    }

    /// Sizes or indices.
    pub(super) fn counts(&self) -> Result<Vec<usize>, &'static str> {
        let count =
            |number: f64| (number >= 0.0 && number.fract() == 0.0).then_some(number as usize);
        self.numbers()?.into_iter().map(count).collect::<Option<_>>().ok_or(DAMAGED)
    }
}
