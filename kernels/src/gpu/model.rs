//! A recording run by blst on the CPU, which tells what a planted lane must yield.

use super::recorder::{Operation, Recording, Source, Sum, power_of_two};
use crate::curve::Fp;

pub fn evaluate(recording: &Recording, inputs: &[Fp], flags: u128) -> Vec<Fp> {
    let small = |integer: u64| Fp::from_integer(&[integer, 0, 0, 0, 0, 0]);
    let inverse_radix = Fp::invert_all(&[power_of_two(390)])[0];
    let mut results: Vec<Fp> = Vec::with_capacity(recording.steps.len());
    for step in &recording.steps {
        let add = |sum: Fp, &(source, multiple): &(Source, i32)| {
            let value = match source {
                Source::Constant(index) => Fp::from_integer(&recording.constants[index]),
                Source::Input(index) => Fp::from_integer(inputs[index].montgomery()),
                Source::Step(index) => results[index],
            };
            let term = match multiple.unsigned_abs() {
                1 => value,
                magnitude => value.times(&small(magnitude.into())),
            };
            sum.plus(&term.negate_if(multiple < 0))
        };
        let total = |sum: &Sum| sum.iter().fold(Fp::default(), add);
        let [a, b, c] = step.operands.each_ref().map(total);
        let product = || a.times(&b).times(&inverse_radix).plus(&c);
        results.push(match step.operation {
            Operation::Multiply => product(),
            Operation::IsZero => small((product() == Fp::default()).into()),
            Operation::IsOdd => small(product().to_integer()[0] & 1),
            Operation::Choose if a == Fp::default() => c,
            Operation::Choose => b,
            Operation::Flag => small((flags >> step.flag) as u64 & 1),
        });
    }
    let output = |&step: &usize| Fp::from_montgomery(results[step].to_integer());
    recording.outputs.iter().map(output).collect()
}
