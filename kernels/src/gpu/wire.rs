//! Lanes that compute nothing, and instead note on this thread's recorder what is done to them.

use std::cell::RefCell;
use std::ops::{BitAnd, BitOr, BitXor, Not};

use super::recorder::{Recorder, Recording, Value, power_of_two};
use crate::curve::{Fp, Words};
use crate::lanes::{Field, Fp2, Lanes, Mask};

thread_local! {
    static RECORDER: RefCell<Recorder> = RefCell::new(Recorder::new());
}

fn note<T>(step: impl FnOnce(&mut Recorder) -> T) -> T {
    RECORDER.with_borrow_mut(step)
}

/// The steps that `formula` takes. Its wires mean nothing afterwards.
pub fn record(formula: impl FnOnce() -> Vec<Wire>) -> Recording {
    RECORDER.set(Recorder::new());
    for Wire(output) in formula() {
        note(|recorder| recorder.output(output));
    }
    RECORDER.replace(Recorder::new()).recording
}

/// An element of Fp in every lane of a device.
#[derive(Clone, Copy)]
pub struct Wire(Value);

/// A truth value in every lane of a device.
#[derive(Clone, Copy)]
pub struct Condition(Value);

impl Wire {
    /// The lane's next input.
    pub fn input() -> Self {
        Self(note(Recorder::input))
    }

    pub fn inputs_so_far() -> Vec<Self> {
        note(|recorder| recorder.inputs.iter().copied().map(Self).collect())
    }
}

impl Field for Wire {
    type Mask = Condition;

    fn zero() -> Self {
        Self(Value::ZERO)
    }

    fn linear<const N: usize>(terms: [(i8, &Self); N]) -> Self {
        let terms = terms.map(|(by, term)| (i32::from(by), term.0));
        Self(note(|recorder| recorder.linear(&terms)))
    }

    fn dot<const N: usize>(terms: &[(&Self, &Self); N]) -> Self {
        sum_of_products(Self::zero(), terms.map(|(a, b)| (*a, *b)))
    }

    fn square(&self) -> Self {
        self.times(self)
    }

    fn zeros(&self) -> Condition {
        Condition(note(|recorder| recorder.is_zero(self.0)))
    }

    fn replace(&mut self, lanes: Condition, with: &Self) {
        self.0 = lanes.choose(with.0, self.0);
    }
}

fn sum_of_products<const N: usize>(start: Wire, terms: [(Wire, Wire); N]) -> Wire {
    let add = |sum, (a, b): (Wire, Wire)| note(|recorder| recorder.multiply(a.0, b.0, sum));
    Wire(terms.into_iter().fold(start.0, add))
}

impl Lanes for Wire {
    fn constant(integer: &Words) -> Self {
        let scaled = Fp::from_integer(integer).times(&power_of_two(390));
        Self(note(|recorder| recorder.integer(scaled.to_integer())))
    }

    fn odd(&self) -> Condition {
        Condition(note(|recorder| recorder.is_odd(self.0)))
    }

    /// By Karatsuba's method, as products are dear here and sums nearly free.
    fn complex_dot<const N: usize>(terms: &[(&Fp2<Self>, &Fp2<Self>); N]) -> Fp2<Self> {
        let reals = Self::dot(&terms.map(|(a, b)| (&a.re, &b.re)));
        let imaginaries = Self::dot(&terms.map(|(a, b)| (&a.im, &b.im)));
        let both = terms.map(|(a, b)| (a.re.plus(&a.im), b.re.plus(&b.im)));
        Fp2 {
            re: reals.minus(&imaginaries),
            im: sum_of_products(Self::linear([(-1, &reals), (-1, &imaginaries)]), both),
        }
    }

    fn complex_square(Fp2 { re, im }: &Fp2<Self>) -> Fp2<Self> {
        Fp2 {
            re: re.plus(im).times(&re.minus(im)),
            im: re.scaled(2).times(im),
        }
    }
}

impl Condition {
    /// One of the 128 flags that come with the lane's inputs.
    pub fn flag(index: u32) -> Self {
        Self(note(|recorder| recorder.flag(index)))
    }

    fn choose(self, then: Value, otherwise: Value) -> Value {
        note(|recorder| recorder.choose(self.0, then, otherwise))
    }
}

impl Mask for Condition {
    /// A tape has no branches, so it takes every case.
    fn may_be_set(self) -> bool {
        true
    }
}

impl Not for Condition {
    type Output = Self;

    fn not(self) -> Self {
        let truth = note(Recorder::truth);
        Self(note(|recorder| {
            recorder.linear(&[(1, truth), (-1, self.0)])
        }))
    }
}

impl BitAnd for Condition {
    type Output = Self;

    fn bitand(self, other: Self) -> Self {
        Self(self.choose(other.0, Value::ZERO))
    }
}

impl BitOr for Condition {
    type Output = Self;

    fn bitor(self, other: Self) -> Self {
        Self(self.choose(self.0, other.0))
    }
}

impl BitXor for Condition {
    type Output = Self;

    fn bitxor(self, other: Self) -> Self {
        Self(self.choose((!other).0, other.0))
    }
}
