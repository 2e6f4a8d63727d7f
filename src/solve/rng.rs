//! Random draws that come out the same on every machine: no `usize` ranges and no libm.

use rand::{RngExt, SeedableRng};
use rand_pcg::Pcg64Mcg;

pub struct SeededRng(Pcg64Mcg);

impl SeededRng {
    /// Each `stream` of a seed is a sequence of its own.
    pub fn new(seed: u64, stream: usize) -> Self {
        Self(Pcg64Mcg::seed_from_u64(seed ^ (stream as u64).wrapping_mul(0x9e37_79b9_7f4a_7c15)))
    }

    /// In `0..count`, or zero for no count.
    pub fn below(&mut self, count: usize) -> usize {
        ((u64::from(self.0.random::<u32>()) * count as u64) >> 32) as usize
    }

    /// In `[0, 1)`.
    pub fn unit(&mut self) -> f64 {
        f64::from(self.0.random::<u32>()) / 4_294_967_296.0
    }

    pub fn chance(&mut self, probability: f64) -> bool {
        self.unit() < probability
    }

    /// Close to exponential with mean one: the logarithm is linear between powers of two.
    pub fn exponential(&mut self) -> f64 {
        let halvings = self.0.random::<u32>().leading_zeros();
        (f64::from(halvings) + self.unit()) / 1.5
    }

    pub fn pick<T: Copy>(&mut self, items: &[T]) -> Option<T> {
        items.get(self.below(items.len())).copied()
    }

    pub fn shuffle<T>(&mut self, items: &mut [T]) {
        for last in (1..items.len()).rev() {
            items.swap(last, self.below(last + 1));
        }
    }
}
