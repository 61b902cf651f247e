// Runs a piece of a tape, with one item in each invocation. `shader.rs` adds the constants and the
// functions over all limbs, and `tape.rs` describes the instructions.
//
// Every invocation takes the same branches. `multiply` has one call site, since compilers inline
// everything and each site costs them seconds.

// The limbs of a value that has been through `carry` lie between -2¹² and 2¹².
alias Limbs = array<i32, LIMBS>;
alias Packed = array<vec4<i32>, 4>;

// Constants, then registers. Neighbouring lanes have neighbouring quads, so accesses coalesce.
@group(0) @binding(0) var<storage, read_write> memory: array<vec4<i32>>;
@group(1) @binding(0) var<storage, read> tape: array<u32>;

var<private> lane: u32;
var<private> lanes: u32;

fn address(slot: u32, quad: u32) -> u32 {
    let row = 4u * (slot & ~CONSTANT) + quad;
    return select(REGISTERS_START + row * lanes + lane, CONSTANTS_START + row, slot >= CONSTANT);
}

fn load(slot: u32) -> Packed {
    return Packed(
        memory[address(slot, 0u)], memory[address(slot, 1u)],
        memory[address(slot, 2u)], memory[address(slot, 3u)],
    );
}

fn store(slot: u32, value: Packed) {
    memory[address(slot, 0u)] = value[0];
    memory[address(slot, 1u)] = value[1];
    memory[address(slot, 2u)] = value[2];
    memory[address(slot, 3u)] = value[3];
}

fn flag(value: bool) -> Limbs {
    var limbs = Limbs();
    limbs[0] = i32(value);
    return limbs;
}

@compute @workgroup_size(WORKGROUP)
fn run(@builtin(global_invocation_id) id: vec3<u32>) {
    lane = id.x;
    lanes = u32(memory[0].x);
    if lane >= lanes {
        return;
    }
    var last = unpack(load(SPILL));
    for (var at = 0u; at < arrayLength(&tape);) {
        let head = tape[at];
        let multiples = tape[at + 1u];
        let operation = head & 7u;
        let a_end = at + 2u + extractBits(head, 3u, 5u);
        let b_end = a_end + extractBits(head, 8u, 5u);
        let c_end = b_end + extractBits(head, 13u, 5u);
        at += 2u;

        var a = scale(last, extractBits(i32(multiples), 0u, 10u));
        var b = scale(last, extractBits(i32(multiples), 10u, 10u));
        var sum = scale(last, extractBits(i32(multiples), 20u, 10u));
        // Tested at its end, since a software driver also runs the pass that leaves a loop.
        if at < c_end {
            loop {
                let word = tape[at];
                let term = scale(unpack(load(word & 0xffffu)), i32(word) >> 16u);
                if at < a_end {
                    a = add(a, term);
                } else if at < b_end {
                    b = add(b, term);
                } else {
                    sum = add(sum, term);
                }
                continuing {
                    at++;
                    break if at >= c_end;
                }
            }
        }
        a = carry(a);
        b = carry(b);
        if operation < CHOOSE {
            sum = add(sum, multiply(a, b));
        } else if a[0] != 0 {
            sum = b;
        }
        last = carry(sum);

        if operation == IS_ZERO {
            last = flag(is_zero(last));
        } else if operation == IS_ODD {
            // The value lies between -p and p, and p is odd.
            last = flag(((last[0] & 1) == 1) != is_negative(last));
        } else if operation == FLAG {
            let word = memory[address(FLAGS, 0u)][(multiples >> 5u) & 3u];
            last = flag(((word >> (multiples & 31u)) & 1) == 1);
        }
        let destination = head >> 18u;
        if destination != SPILL {
            store(destination, pack(last));
        }
    }
    store(SPILL, pack(last));
}
