//! NumPy's real types, in either byte order.

pub struct Element {
    pub size: usize,
    is_big_endian: bool,
    /// From the bits of an entry.
    convert: fn(u128) -> f64,
}

impl Element {
    /// Reads a type such as `<f8` or `|u1`.
    pub fn from_descr(descr: &str) -> Option<Self> {
        let code = descr.strip_prefix(['<', '>', '|', '=']).unwrap_or(descr);
        let convert: fn(u128) -> f64 = match code {
            "f8" => |bits| f64::from_bits(bits as u64),
            "f4" => |bits| f32::from_bits(bits as u32).into(),
            "f2" => half,
            // A file does not say which long double it holds, so like NumPy we take this machine's.
            "f12" | "f16" if cfg!(any(target_arch = "x86", target_arch = "x86_64")) => extended,
            "f16" => quadruple,
            "i8" => |bits| bits as i64 as f64,
            "i4" => |bits| (bits as i32).into(),
            "i2" => |bits| (bits as i16).into(),
            "i1" => |bits| (bits as i8).into(),
            "u8" | "u4" | "u2" | "u1" => |bits| bits as u64 as f64,
            "b1" => |bits| f64::from(bits != 0),
            _ => return None,
        };
        Some(Self { size: code[1..].parse().ok()?, is_big_endian: descr.starts_with('>'), convert })
    }

    pub fn decode(&self, bytes: &[u8], values: &mut Vec<f64>) {
        let append = |bits, &byte| bits << 8 | u128::from(byte);
        values.extend(bytes.chunks_exact(self.size).map(|entry| {
            let bits = if self.is_big_endian { entry.iter().fold(0, append) } else { entry.iter().rfold(0, append) };
            (self.convert)(bits)
        }));
    }
}

fn half(bits: u128) -> f64 {
    float(bits, 5, 10)
}

fn quadruple(bits: u128) -> f64 {
    float(bits, 15, 112)
}

/// The 80 bits of x87, which store the leading 1 that the other formats imply.
fn extended(bits: u128) -> f64 {
    let (sign_and_exponent, fraction) = ((bits >> 64) & 0xFFFF, bits & ((1 << 63) - 1));
    float(sign_and_exponent << 63 | fraction, 15, 63)
}

/// An IEEE 754 number with fields of these widths.
fn float(bits: u128, exponent_bits: u32, fraction_bits: u32) -> f64 {
    let (greatest, one) = ((1 << exponent_bits) - 1, 1 << fraction_bits);
    let (exponent, fraction) = ((bits >> fraction_bits) as i32 & greatest, bits & (one - 1));
    let scale = exponent.max(1) - greatest / 2 - fraction_bits as i32;
    let magnitude = match exponent {
        0 => libm::scalbn(fraction as f64, scale),
        _ if exponent < greatest => libm::scalbn((one | fraction) as f64, scale),
        _ if fraction == 0 => f64::INFINITY,
        _ => f64::NAN,
    };
    if (bits >> (exponent_bits + fraction_bits)) & 1 == 1 { -magnitude } else { magnitude }
}
