//! NumPy's `.npy` format. npyz reads the header; widening and reordering are done here.

use std::path::Path;

use npyz::{DType, Endianness, NpyHeader, Order, TypeChar, TypeStr};

use super::{Entries, MAX_SIDE, Matrix};
use crate::{Error, Place, text};

pub(super) const MAGIC: &[u8] = b"\x93NUMPY";

/// Turns the bits of one number, zero-extended, into its value.
type Decoder = fn(u128) -> f64;

pub(super) fn parse(bytes: &[u8], path: &Path) -> Result<Matrix, Error> {
    let fault = |problem: String| Error::content(path, Place::Whole, problem);
    let mut data = bytes;
    let header = NpyHeader::from_reader(&mut data).map_err(|error| {
        fault(format!(
            "the header is cut off or corrupt ({}); save the array again",
            text::excerpt(&error.to_string())
        ))
    })?;
    let (rows, columns) = match *header.shape() {
        [] => (1, 1),
        [rows] => (rows, 1),
        [rows, columns] => (rows, columns),
        ref shape => {
            return Err(fault(format!(
                "the array has the shape {shape:?}; reshape it to one or two dimensions"
            )));
        }
    };
    if rows.max(columns) > MAX_SIDE as u64 {
        return Err(fault(format!("an array may have at most {MAX_SIDE} rows and columns")));
    }
    let (rows, columns) = (rows as usize, columns as usize);
    let unsupported = || {
        fault(format!(
            "the array holds {}; convert it with `.astype(float)`",
            text::excerpt(&header.dtype().descr())
        ))
    };
    let DType::Plain(kind) = header.dtype() else { return Err(unsupported()) };
    let parts = if kind.type_char() == TypeChar::Complex { 2 } else { 1 };
    let width = kind.size_field() as usize / parts;
    let decode = decoder(&kind, width).ok_or_else(unsupported)?;
    if data.len() / (parts * width) < rows.saturating_mul(columns) {
        let problem = format!(
            "the file is cut off before its {rows} x {columns} entries end; save or copy it again"
        );
        return Err(Error::content(path, Place::Byte(bytes.len()), problem));
    }

    let read_part = |part: usize| {
        let entry = |k: usize| {
            let (row, column) = (k % rows, k / rows);
            let index = if header.order() == Order::Fortran { k } else { row * columns + column };
            let offset = (index * parts + part) * width;
            let mut bits = [0; 16];
            bits[..width].copy_from_slice(&data[offset..offset + width]);
            if kind.endianness() == Endianness::Big {
                bits[..width].reverse();
            }
            Some(decode(u128::from_le_bytes(bits))).filter(|value| value.is_finite()).ok_or_else(
                || {
                    let problem = format!(
                        "entry [{row}, {column}] is not a finite number; replace or remove it"
                    );
                    Error::content(path, Place::Byte(bytes.len() - data.len() + offset), problem)
                },
            )
        };
        (0..if part < parts { rows * columns } else { 0 })
            .map(entry)
            .collect::<Result<Vec<f64>, Error>>()
    };
    let entries = Entries::Dense { real: read_part(0)?, imaginary: read_part(1)? };
    Ok(Matrix { path: path.to_owned(), rows, columns, entries })
}

fn decoder(kind: &TypeStr, width: usize) -> Option<Decoder> {
    Some(match (kind.type_char(), width) {
        (TypeChar::Bool, 1) | (TypeChar::Uint, 1 | 2 | 4 | 8) => |bits| bits as u64 as f64,
        (TypeChar::Int, 1) => |bits| (bits as i8).into(),
        (TypeChar::Int, 2) => |bits| (bits as i16).into(),
        (TypeChar::Int, 4) => |bits| (bits as i32).into(),
        (TypeChar::Int, 8) => |bits| bits as i64 as f64,
        (TypeChar::Float, 2) => half_precision,
        (TypeChar::Float | TypeChar::Complex, 4) => |bits| f32::from_bits(bits as u32).into(),
        (TypeChar::Float | TypeChar::Complex, 8) => |bits| f64::from_bits(bits as u64),
        (TypeChar::Float | TypeChar::Complex, 16) => extended_precision,
        _ => return None,
    })
}

fn half_precision(bits: u128) -> f64 {
    let (exponent, fraction) = ((bits >> 10 & 0x1f) as i32, (bits & 0x3ff) as f64);
    let magnitude = match exponent {
        0 => fraction * 2_f64.powi(-24),
        31 => f64::NAN,
        _ => (1024.0 + fraction) * 2_f64.powi(exponent - 25),
    };
    if bits >> 15 == 1 { -magnitude } else { magnitude }
}

/// The `longdouble` of x86: 80 bits and padding. The file does not say which processor wrote it,
/// but x86 always sets the top bit of a number's digits, so other layouts soon give NaN.
fn extended_precision(bits: u128) -> f64 {
    let (exponent, digits) = ((bits >> 64 & 0x7fff) as i32, bits as u64);
    let magnitude = match (exponent, digits >> 63) {
        (0, _) if digits == 0 => 0.0,
        (0 | 0x7fff, _) | (_, 0) => f64::NAN,
        _ => digits as f64 * 2_f64.powi(-63) * 2_f64.powi(exponent - 16383),
    };
    if bits >> 79 & 1 == 1 { -magnitude } else { magnitude }
}
