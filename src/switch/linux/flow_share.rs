//! A classic BPF program that matches a share of the flows on a port, and never the frames that belong to the cable.

use libc::{
    BPF_ABS, BPF_ADD, BPF_ALU, BPF_AND, BPF_B, BPF_H, BPF_JEQ, BPF_JMP, BPF_LD, BPF_MISC, BPF_MOD, BPF_MUL, BPF_RET,
    BPF_RSH, BPF_W, BPF_X, BPF_XOR,
};

/// Each a `struct sock_filter`.
type Program = Vec<[u8; 8]>;

/// The EtherTypes of LACP, LLDP and 802.1X.
const OF_THE_CABLE: [u32; 3] = [0x8809, 0x88cc, 0x888e];
const TCP_AND_UDP: [u32; 2] = [6, 17];
const TAX: u32 = BPF_MISC;
const TXA: u32 = BPF_MISC | 0x80;
/// Odd, and with its bits well mixed: 2^32 over the golden ratio.
const MULTIPLIER: u32 = 0x9e37_79b1;

/// Matches one flow in `n`, independently of the programs for any other `n`.
///
/// A flow is what `xmit_hash_policy layer3+4` takes for one: addresses, and ports unless it is a fragment.
pub fn one_in(n: u32) -> Program {
    let verdict = [
        step(TXA, 0),
        step(BPF_ALU | BPF_XOR, n.wrapping_mul(MULTIPLIER)),
        step(BPF_ALU | BPF_MUL, MULTIPLIER),
        step(TAX, 0),
        step(BPF_ALU | BPF_RSH, 15),
        step(BPF_ALU | BPF_XOR | BPF_X, 0),
        step(BPF_ALU | BPF_MUL, MULTIPLIER),
        step(BPF_ALU | BPF_RSH, 16),
        step(BPF_ALU | BPF_MOD, n),
        when(0, &[step(BPF_RET, u32::MAX)]),
        step(BPF_RET, 0),
    ]
    .concat();
    let or_verdict = |test: Program| [test, verdict.clone()].concat();
    let by_ports = |protocol: u32, ports: u32| {
        let with_ports = TCP_AND_UDP.map(|it| when(it, &[hash(&[ports]), verdict.clone()]));
        or_verdict([load(BPF_B, protocol), with_ports.concat()].concat())
    };
    let unless_fragment = [load(BPF_H, 20), step(BPF_ALU | BPF_AND, 0x3fff), or_verdict(when(0, &[by_ports(23, 34)]))];
    let unless_options = or_verdict(when(0x45, &unless_fragment));
    [
        load(BPF_H, 12),
        OF_THE_CABLE.map(|it| when(it, &[step(BPF_RET, 0)])).concat(),
        when(libc::ETH_P_IP as u32, &[hash(&[26, 30]), load(BPF_B, 14), unless_options]),
        when(libc::ETH_P_IPV6 as u32, &[hash(&[22, 26, 30, 34, 38, 42, 46, 50]), by_ports(20, 54)]),
        // The MAC addresses, and the first MPLS label or inner tag.
        or_verdict(hash(&[2, 8, 14])),
    ]
    .concat()
}

/// Folds the words at these offsets of the frame into the register X.
fn hash(offsets: &[u32]) -> Program {
    let fold = [step(BPF_ALU | BPF_ADD | BPF_X, 0), step(BPF_ALU | BPF_MUL, MULTIPLIER), step(TAX, 0)].concat();
    offsets.iter().flat_map(|&offset| [load(BPF_W, offset), fold.clone()].concat()).collect()
}

/// Runs the steps, which must end in a verdict, if the register A has this value.
fn when(value: u32, steps: &[Program]) -> Program {
    let (mut test, steps) = (step(BPF_JMP | BPF_JEQ, value), steps.concat());
    debug_assert!(steps.len() <= u8::MAX.into());
    test[0][3] = steps.len() as u8;
    [test, steps].concat()
}

fn load(width: u32, offset: u32) -> Program {
    step(BPF_LD | width | BPF_ABS, offset)
}

fn step(code: u32, operand: u32) -> Program {
    let ([a, b], [c, d, e, f]) = ((code as u16).to_ne_bytes(), operand.to_ne_bytes());
    vec![[a, b, 0, 0, c, d, e, f]]
}
