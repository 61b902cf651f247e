//! Noting a formula's steps, and keeping every value within the kernel's bounds.
//!
//! Sums of small multiples cost no step: they stay symbolic, and the kernel forms them as it loads
//! a product's operands. Bounds are magnitudes in units of `p`.

use std::collections::HashMap;

use crate::curve::{Fp, Words};

/// `2³⁹⁰ / p`, rounded down.
const RADIX: f64 = 630.0;
/// The most that the reduction's multiple of `p` adds to a product.
const REDUCTION: f64 = 0.51;
/// Up to this a value's top limb is below 2¹², its product with a constant is below `p`, and its
/// coefficients fit in 10 bits.
const MAX_BOUND: f64 = 250.0;
/// A longer sum is stored, which beats loading its terms at each use.
const MAX_TERMS: usize = 4;

/// Each is of three operands `a`, `b` and `c`. A truth value is the integer 0 or 1.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Operation {
    /// `a b / 2³⁹⁰ + c`.
    Multiply,
    /// Whether that is zero.
    IsZero,
    /// Whether its residue is odd.
    IsOdd,
    /// `b` if `a` is true, or else `c`.
    Choose,
    /// One of the lane's 128 flags.
    Flag,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub enum Source {
    Constant(usize),
    Input(usize),
    Step(usize),
}

/// Multiples of distinct sources, in order.
pub type Sum = Vec<(Source, i32)>;

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Step {
    pub operation: Operation,
    pub operands: [Sum; 3],
    /// Which flag, for [`Operation::Flag`].
    pub flag: u32,
}

/// A position among the recorder's values.
#[derive(Clone, Copy)]
pub struct Value(usize);

impl Value {
    pub const ZERO: Self = Self(0);
}

/// A formula as steps.
#[derive(Default)]
pub struct Recording {
    pub inputs: usize,
    pub constants: Vec<Words>,
    pub steps: Vec<Step>,
    /// The steps that yield the results, each below `p` in magnitude.
    pub outputs: Vec<usize>,
}

pub struct Recorder {
    pub recording: Recording,
    pub inputs: Vec<Value>,
    values: Vec<Sum>,
    step_bounds: Vec<f64>,
    known_steps: HashMap<Step, usize>,
}

/// `2ⁿ mod p`.
pub fn power_of_two(exponent: usize) -> Fp {
    let power = |bits: usize| Fp::from_integer(&[1 << bits, 0, 0, 0, 0, 0]);
    (0..exponent / 63).fold(power(exponent % 63), |product, _| product.times(&power(63)))
}

impl Recorder {
    pub fn new() -> Self {
        Self {
            recording: Recording::default(),
            inputs: Vec::new(),
            values: vec![Sum::new()],
            step_bounds: Vec::new(),
            known_steps: HashMap::new(),
        }
    }

    /// This very integer, which is below `p`.
    pub fn integer(&mut self, integer: Words) -> Value {
        if integer == Words::default() {
            return Value::ZERO;
        }
        let constants = &mut self.recording.constants;
        let known = constants.iter().position(|known| *known == integer);
        let index = known.unwrap_or_else(|| {
            constants.push(integer);
            constants.len() - 1
        });
        self.value(vec![(Source::Constant(index), 1)])
    }

    pub fn truth(&mut self) -> Value {
        self.integer([1, 0, 0, 0, 0, 0])
    }

    /// The next input. It arrives times 2³⁸⁴, as blst holds it, and the kernel's factor is 2³⁹⁰.
    pub fn input(&mut self) -> Value {
        let raw = self.value(vec![(Source::Input(self.recording.inputs), 1)]);
        self.recording.inputs += 1;
        let input = self.by_power_of_two(Operation::Multiply, raw, 396);
        self.inputs.push(input);
        input
    }

    /// Makes `value` the next output, in blst's form.
    pub fn output(&mut self, value: Value) {
        let factor = self.integer(power_of_two(384).to_integer());
        // Equal outputs need a step each, as each has its own register.
        self.known_steps.clear();
        self.step(Operation::Multiply, [value, factor, Value::ZERO], 0);
        self.recording.outputs.push(self.recording.steps.len() - 1);
    }

    pub fn flag(&mut self, index: u32) -> Value {
        self.step(Operation::Flag, [Value::ZERO; 3], index)
    }

    pub fn linear(&mut self, terms: &[(i32, Value)]) -> Value {
        loop {
            let mut sum = Sum::new();
            for &(by, Value(value)) in terms {
                for &(source, multiple) in &self.values[value] {
                    match sum.binary_search_by_key(&source, |term| term.0) {
                        Ok(at) => sum[at].1 += by * multiple,
                        Err(at) => sum.insert(at, (source, by * multiple)),
                    }
                }
            }
            sum.retain(|&(_, multiple)| multiple != 0);
            let is_long = sum.len() > MAX_TERMS;
            let sum = self.value(sum);
            match self.bound(sum) <= MAX_BOUND {
                true if is_long => return self.choose(Value::ZERO, Value::ZERO, sum),
                true => return sum,
                false => self.reduce_largest(terms.iter().map(|&(_, value)| value)),
            }
        }
    }

    /// `a b + c`.
    pub fn multiply(&mut self, a: Value, b: Value, c: Value) -> Value {
        if self.values[a.0].is_empty() || self.values[b.0].is_empty() {
            return c;
        }
        while self.bound(a) * self.bound(b) > RADIX {
            self.reduce_largest([a, b]);
        }
        if self.bound(c) + 1.0 + REDUCTION > MAX_BOUND {
            self.reduce_largest([c]);
        }
        self.step(Operation::Multiply, [a, b, c], 0)
    }

    pub fn choose(&mut self, condition: Value, then: Value, otherwise: Value) -> Value {
        self.step(Operation::Choose, [condition, then, otherwise], 0)
    }

    pub fn is_zero(&mut self, value: Value) -> Value {
        self.by_power_of_two(Operation::IsZero, value, 0)
    }

    pub fn is_odd(&mut self, value: Value) -> Value {
        self.by_power_of_two(Operation::IsOdd, value, 0)
    }

    fn by_power_of_two(&mut self, operation: Operation, value: Value, exponent: usize) -> Value {
        let factor = self.integer(power_of_two(exponent).to_integer());
        self.step(operation, [value, factor, Value::ZERO], 0)
    }

    /// Multiplies the largest by one, for this use and all later ones.
    fn reduce_largest(&mut self, values: impl IntoIterator<Item = Value>) {
        let by_bound = |a: &Value, b: &Value| self.bound(*a).total_cmp(&self.bound(*b));
        let largest = values.into_iter().max_by(by_bound).unwrap_or(Value::ZERO);
        assert!(self.bound(largest) > 1.0, "the coefficients are too large");
        let reduced = self.by_power_of_two(Operation::Multiply, largest, 390);
        self.values[largest.0] = self.values[reduced.0].clone();
    }

    fn bound(&self, Value(value): Value) -> f64 {
        let of_term = |&(source, multiple): &(Source, i32)| match source {
            Source::Step(step) => f64::from(multiple.abs()) * self.step_bounds[step],
            _ => f64::from(multiple.abs()),
        };
        self.values[value].iter().map(of_term).sum()
    }

    fn value(&mut self, sum: Sum) -> Value {
        self.values.push(sum);
        Value(self.values.len() - 1)
    }

    /// A step that was taken before is not taken again.
    fn step(&mut self, operation: Operation, operands: [Value; 3], flag: u32) -> Value {
        let [a, b, c] = operands.map(|operand| self.bound(operand));
        let product = a * b / RADIX + REDUCTION + c;
        let bound = match operation {
            Operation::Multiply => product,
            Operation::Choose => b.max(c).max(REDUCTION),
            Operation::IsZero | Operation::IsOdd | Operation::Flag => {
                assert!(product < 1.0);
                1.0
            }
        };
        assert!(a.max(b).max(c).max(bound) <= MAX_BOUND);

        let step = Step {
            operation,
            operands: operands.map(|Value(value)| self.values[value].clone()),
            flag,
        };
        let index = *self.known_steps.entry(step).or_insert_with_key(|step| {
            self.recording.steps.push(step.clone());
            self.step_bounds.push(bound);
            self.step_bounds.len() - 1
        });
        self.value(vec![(Source::Step(index), 1)])
    }
}
