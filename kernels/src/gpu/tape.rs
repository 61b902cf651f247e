//! From a recording to the kernel's instructions, and the layout of its memory.
//!
//! An instruction is two words and then its terms:
//!
//! | Word | Holds, from the lowest bit |
//! |---|---|
//! | first | the operation (3 bits), each operand's number of terms (5), the destination (14) |
//! | second | each operand's multiple of the last result (10 bits), or the number of a flag |
//! | term | a register or constant (16 bits), its multiple (16) |
//!
//! The last result stays in the processor's registers, and is stored only if a later step needs it.

use std::ops::Range;

use super::limbs::{QUADS, Quad, pack};
use super::recorder::{Operation, Recording, Source, Step};

/// Memory starts with a quad that holds the number of lanes. Positions are in quads.
pub const CONSTANTS_START: usize = 1;
pub const REGISTERS_START: usize = 256;

/// Marks a term's slot as a constant.
pub const CONSTANT: usize = 1 << 15;

/// The register that keeps the last result between pieces. As a destination it means "none".
pub const SPILL: usize = 0;
/// The register whose first quad holds the flags. Inputs, outputs and temporaries follow it.
pub const FLAGS: usize = 1;
const FIRST_INPUT: usize = 2;

/// The words of one dispatch: about a thousand instructions. That is far from any driver's
/// watchdog, and as no word costs more than one loop pass, from the limit of 65,535 passes.
const PIECE_WORDS: usize = 6144;

pub struct Tape {
    /// The instructions of each dispatch.
    pub pieces: Vec<Vec<u32>>,
    pub constants: Vec<Quad>,
    pub outputs: Range<usize>,
    pub registers: usize,
    pub multiplications: u64,
}

impl Tape {
    pub fn assemble(recording: &Recording) -> Self {
        let constants: Vec<Quad> = recording.constants.iter().flat_map(pack).collect();
        assert!(CONSTANTS_START + constants.len() <= REGISTERS_START);
        let first_output = FIRST_INPUT + recording.inputs;
        let outputs = first_output..first_output + recording.outputs.len();
        let mut tape = Self {
            pieces: Vec::new(),
            constants,
            registers: outputs.end,
            outputs,
            multiplications: 0,
        };

        let last_uses = last_uses(recording);
        let needed = |step: &usize| last_uses[*step].is_some();
        let order: Vec<usize> = (0..recording.steps.len()).filter(needed).collect();
        let mut homes = vec![SPILL; recording.steps.len()];
        for (register, &step) in tape.outputs.clone().zip(&recording.outputs) {
            homes[step] = register;
        }
        let mut free = Vec::new();
        for (position, &index) in order.iter().enumerate() {
            let step = &recording.steps[index];
            let previous = position.checked_sub(1).map(|before| order[before]);
            let mut words = encode(step, previous, &homes);
            for source in sources(step) {
                if last_uses[source] == Some(index) && homes[source] != SPILL {
                    free.push(std::mem::replace(&mut homes[source], SPILL));
                }
            }
            if homes[index] == SPILL && last_uses[index] != order.get(position + 1).copied() {
                homes[index] = free.pop().unwrap_or(tape.registers);
                tape.registers = tape.registers.max(homes[index] + 1);
            }
            words[0] |= (homes[index] as u32) << 18;
            tape.push(words);
            let multiplies = !matches!(step.operation, Operation::Choose | Operation::Flag);
            tape.multiplications += u64::from(multiplies);
        }
        assert!(tape.registers < 1 << 14);
        tape
    }

    /// The quads of memory that a run with this many lanes takes.
    pub fn quads(&self, lanes: usize) -> usize {
        start_of(self.registers, lanes)
    }

    fn push(&mut self, instruction: Vec<u32>) {
        match self.pieces.last_mut() {
            Some(piece) if piece.len() + instruction.len() <= PIECE_WORDS => {
                piece.extend(instruction);
            }
            _ => self.pieces.push(instruction),
        }
    }
}

/// The position of a register's first quad in the first lane.
pub fn start_of(register: usize, lanes: usize) -> usize {
    REGISTERS_START + register * QUADS * lanes
}

fn sources(step: &Step) -> impl Iterator<Item = usize> {
    let terms = step.operands.iter().flatten();
    terms.filter_map(|term| match term.0 {
        Source::Step(step) => Some(step),
        _ => None,
    })
}

/// For each step that an output depends on, the last such step that reads it.
fn last_uses(recording: &Recording) -> Vec<Option<usize>> {
    let mut uses = vec![None; recording.steps.len()];
    for &output in &recording.outputs {
        uses[output] = Some(usize::MAX);
    }
    for (index, step) in recording.steps.iter().enumerate().rev() {
        if uses[index].is_some() {
            for source in sources(step) {
                uses[source].get_or_insert(index);
            }
        }
    }
    uses
}

/// The instruction, still without its destination.
fn encode(step: &Step, previous: Option<usize>, homes: &[usize]) -> Vec<u32> {
    let mut words = vec![step.operation as u32, step.flag];
    for (which, operand) in step.operands.iter().enumerate() {
        assert!(operand.len() < 32);
        for &(source, multiple) in operand {
            assert!(multiple.abs() < 512);
            let slot = match source {
                Source::Step(step) if Some(step) == previous => {
                    words[1] |= (multiple as u32 & 0x3ff) << (10 * which);
                    continue;
                }
                Source::Step(step) => homes[step],
                Source::Input(index) => FIRST_INPUT + index,
                Source::Constant(index) => CONSTANT | index,
            };
            words[0] += 1 << (3 + 5 * which);
            words.push((multiple as u32) << 16 | slot as u32);
        }
    }
    words
}
