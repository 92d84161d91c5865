//! NumPy's real types, in either byte order.

use std::io;

use npyz::{DType, Deserialize, Endianness, TypeChar, TypeRead, TypeStr};

/// Appends the entries in some bytes.
pub type Decode = fn(&TypeStr, &[u8], &mut Vec<f64>) -> io::Result<()>;

/// `None` unless the type is real.
pub fn decoder(element: &TypeStr) -> Option<Decode> {
    macro_rules! cast {
        ($type:ty) => {
            |element, bytes, values| decode(element, bytes, values, |entry: $type| entry as f64)
        };
    }
    Some(match (element.type_char(), element.size_field()) {
        (TypeChar::Float, 8) => cast!(f64),
        (TypeChar::Float, 4) => cast!(f32),
        (TypeChar::Float, _) => decode_unusual,
        (TypeChar::Int, 8) => cast!(i64),
        (TypeChar::Int, 4) => cast!(i32),
        (TypeChar::Int, 2) => cast!(i16),
        (TypeChar::Int, 1) => cast!(i8),
        (TypeChar::Uint, 8) => cast!(u64),
        (TypeChar::Uint, 4) => cast!(u32),
        (TypeChar::Uint, 2) => cast!(u16),
        (TypeChar::Uint, 1) => cast!(u8),
        (TypeChar::Bool, _) => |element, bytes, values| decode::<bool>(element, bytes, values, f64::from),
        _ => return None,
    })
}

fn decode<T: Deserialize>(
    element: &TypeStr,
    mut bytes: &[u8],
    values: &mut Vec<f64>,
    convert: impl Fn(T) -> f64,
) -> io::Result<()> {
    let reader = T::reader(&DType::Plain(element.clone())).map_err(io::Error::other)?;
    while !bytes.is_empty() {
        values.push(convert(reader.read_one(&mut bytes)?));
    }
    Ok(())
}

/// `npyz` cannot read long doubles, and the code for them reads halves too.
fn decode_unusual(element: &TypeStr, bytes: &[u8], values: &mut Vec<f64>) -> io::Result<()> {
    let append = |bits, &byte| bits << 8 | u128::from(byte);
    values.extend(bytes.chunks_exact(element.size_field() as usize).map(|entry| {
        let is_big = element.endianness() == Endianness::Big;
        let bits = if is_big { entry.iter().fold(0, append) } else { entry.iter().rfold(0, append) };
        match entry.len() {
            2 => float(bits, 5, 10),
            // A file does not say which long double it holds, so like NumPy we take this machine's.
            _ if cfg!(any(target_arch = "x86", target_arch = "x86_64")) => extended(bits),
            _ => float(bits, 15, 112),
        }
    }));
    Ok(())
}

/// The 80 bits of x87, which store the leading 1 that the other formats imply.
fn extended(bits: u128) -> f64 {
    let sign_and_exponent = (bits >> 64) & 0xFFFF;
    let fraction = bits & ((1 << 63) - 1);
    float(sign_and_exponent << 63 | fraction, 15, 63)
}

/// An IEEE 754 number with fields of these widths.
fn float(bits: u128, exponent_bits: u32, fraction_bits: u32) -> f64 {
    let greatest = (1 << exponent_bits) - 1;
    let one = 1 << fraction_bits;
    let exponent = (bits >> fraction_bits) as i32 & greatest;
    let fraction = bits & (one - 1);
    let scale = exponent.max(1) - greatest / 2 - fraction_bits as i32;
    let magnitude = match exponent {
        0 => libm::scalbn(fraction as f64, scale),
        _ if exponent < greatest => libm::scalbn((one | fraction) as f64, scale),
        _ if fraction == 0 => f64::INFINITY,
        _ => f64::NAN,
    };
    if (bits >> (exponent_bits + fraction_bits)) & 1 == 1 { -magnitude } else { magnitude }
}
