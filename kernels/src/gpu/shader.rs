//! The kernel's source. Loops over limbs are written out here, because some drivers end loops
//! silently after a total of 65,535 passes, and rolled ones keep limbs out of registers.

use super::limbs::{LIMB_BITS, LIMBS, balanced_modulus};
use super::recorder::Operation;
use super::tape::{CONSTANT, CONSTANTS_START, FLAGS, REGISTERS_START, SPILL};

pub const WORKGROUP: usize = 64;

const HALF: i32 = 1 << (LIMB_BITS - 1);
const MASK: i32 = (1 << LIMB_BITS) - 1;

pub fn source() -> String {
    let constants = [
        ("LIMBS", LIMBS),
        ("WORKGROUP", WORKGROUP),
        ("CONSTANT", CONSTANT),
        ("CONSTANTS_START", CONSTANTS_START),
        ("REGISTERS_START", REGISTERS_START),
        ("SPILL", SPILL),
        ("FLAGS", FLAGS),
        ("IS_ZERO", Operation::IsZero as usize),
        ("IS_ODD", Operation::IsOdd as usize),
        ("CHOOSE", Operation::Choose as usize),
        ("FLAG", Operation::Flag as usize),
    ];
    let constants = constants.map(|(name, value)| format!("const {name} = {value}u;\n"));
    let parts = [
        constants.concat(),
        linear(),
        packing(),
        carries(),
        multiply(),
    ];
    parts.concat() + include_str!("tape.wgsl")
}

fn join(separator: &str, items: impl Iterator<Item = String>) -> String {
    items.collect::<Vec<_>>().join(separator)
}

fn each_limb(separator: &str, item: impl Fn(usize) -> String) -> String {
    join(separator, (0..LIMBS).map(item))
}

fn linear() -> String {
    let sums = each_limb(", ", |i| format!("a[{i}] + b[{i}]"));
    let multiples = each_limb(", ", |i| format!("a[{i}] * by"));
    let bits = each_limb(" ", |i| format!("bits |= a[{i}];"));
    format!(
        "fn add(a: Limbs, b: Limbs) -> Limbs {{ return Limbs({sums}); }}
        fn scale(a: Limbs, by: i32) -> Limbs {{ return Limbs({multiples}); }}
        fn is_zero(a: Limbs) -> bool {{ var bits = 0; {bits} return bits == 0; }}\n"
    )
}

fn packing() -> String {
    let limbs = each_limb(", ", |i| {
        let lift = if i % 2 == 0 { 16 } else { 0 };
        format!("(a[{}][{}] << {lift}u) >> 16u", i / 8, i / 2 % 4)
    });
    let word = |at: usize| match 2 * at {
        LIMBS.. => "0".to_owned(),
        i => format!("(a[{i}] & 0xffff) | (a[{}] << 16u)", i + 1),
    };
    let quad = |quad: usize| format!("vec4({})", join(", ", (4 * quad..4 * quad + 4).map(word)));
    let quads = join(", ", (0..4).map(quad));
    format!(
        "fn unpack(a: Packed) -> Limbs {{ return Limbs({limbs}); }}
        fn pack(a: Limbs) -> Packed {{ return Packed({quads}); }}\n"
    )
}

/// Each integer has one form with limbs from -2¹² to 2¹² - 1, so zero has only zeros.
fn carries() -> String {
    let steps = each_limb("\n", |i| {
        format!("t = (t >> {LIMB_BITS}u) + a[{i}] + {HALF}; let r{i} = (t & {MASK}) - {HALF};")
    });
    let limbs = each_limb(", ", |i| format!("r{i}"));
    let borrows = each_limb(" ", |i| format!("t = (t + a[{i}]) >> {LIMB_BITS}u;"));
    format!(
        "fn carry(a: Limbs) -> Limbs {{ var t = 0; {steps} return Limbs({limbs}); }}
        fn is_negative(a: Limbs) -> bool {{ var t = 0; {borrows} return t < 0; }}\n"
    )
}

/// `(a b + m p) / 2³⁹⁰`, column by column, with the result's carries left undone. A column has at
/// most 60 products of at most 2²⁴, which is half of what an `i32` holds.
fn multiply() -> String {
    let p = balanced_modulus();
    let minus_inverse = (0..=MASK).find(|factor| (factor * p[0] + 1) & MASK == 0);
    let minus_inverse = minus_inverse.expect("p is odd");
    let spare = 32 - LIMB_BITS;

    let mut body = each_limb(" ", |i| format!("let a{i} = a[{i}]; let b{i} = b[{i}];"));
    for column in 0..2 * LIMBS - 1 {
        for i in column.saturating_sub(LIMBS - 1)..=column.min(LIMBS - 1) {
            body += &format!("t += a{i} * b{};", column - i);
            if i == column {
                body += &format!("let m{i} = ((t * {minus_inverse}) << {spare}u) >> {spare}u;");
            }
            body += &format!("t += m{i} * {};\n", p[column - i]);
        }
        body += &match column.checked_sub(LIMBS) {
            None => format!("t >>= {LIMB_BITS}u;\n"),
            Some(limb) => format!("let r{limb} = t; t = 0;\n"),
        };
    }
    let limbs = join(", ", (0..LIMBS - 1).map(|i| format!("r{i}")));
    format!(
        "fn multiply(a: Limbs, b: Limbs) -> Limbs {{ var t = 0; {body} return Limbs({limbs}, 0); }}\n"
    )
}
