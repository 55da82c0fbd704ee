//! What each fuzz target does with its input. None may panic, hang or take much memory.
//!
//! Where an input has several parts, `|` separates them.

mod engine;
mod parsers;

pub use engine::{calls, frames, input, log, search_buffer};
pub use parsers::{ddm, fdt, format_buffer, open_buffer, records};

/// Every format, and most options and kinds of descriptor.
const FDT: &str = "
    1,AA,8,A,DE,UQ
    1,GR
     2,AB,4,P,DE,NU
     2,AC,4,U,NC
     2,AD,4,F,FI
    1,AE,6,A,MU,DE,NU
    1,PA,PE
     2,PB,3,B,DE
     2,PC,2,U,MU,NU
    1,AG,8,G
    1,AW,10,W,DE,NU
    1,AL,0,A,LA,NU
    1,LO,0,A,LB,NU
    1,TS,14,U,DE,NU,DT=E(DATETIME)
    SB=AA(1,2)
    SP=AA(1,3),AB(1,2)
    SM=AE(1,2),PB(1,1)
    PH=PHON(AA)
    CN=COLLATING(AW,'de')";

/// The first `N` parts of `input`, of which the last takes the rest. Missing ones are empty.
fn parts<const N: usize>(input: &[u8]) -> [&[u8]; N] {
    let mut parts = input.splitn(N, |&byte| byte == b'|');
    std::array::from_fn(|_| parts.next().unwrap_or_default())
}

/// `valid` with the changes that `input` spells, which gets a fuzzer past lengths and magic numbers.
fn patched(valid: &[u8], input: &[u8]) -> Vec<u8> {
    let mut bytes = valid.to_vec();
    bytes.resize(valid.len().max(input.len()), 0);
    bytes.iter_mut().zip(input).for_each(|(byte, change)| *byte ^= change);
    bytes
}
