//! Schnorr proofs: `response * generator = commitment + challenge * key`.

use std::ops::Range;

use rand::Rng;

use super::settle;
use crate::batch::{Context, Equations, judge, spread};
use crate::curve::{G1, Point, Scalar, schnorr_challenge};
use crate::{SchnorrProof, Verdict};

/// Judges proofs whose keys are valid.
pub fn verify(context: &Context, proofs: &[(G1, &SchnorrProof)]) -> Vec<Verdict> {
    // The challenge hashes the commitment's bytes, so only the compressed form will do.
    let encodings = proofs
        .iter()
        .map(|(_, proof)| match proof.commitment.len() {
            G1::COMPRESSED => &proof.commitment[..],
            _ => &[],
        });
    let commitments = context.subgroup_points::<G1>(&encodings.collect::<Vec<_>>());

    let decoded: Vec<_> = proofs.iter().zip(commitments).collect();
    let statements = spread(&decoded, 32..=256, |piece| {
        let mut rng = rand::rng();
        let largest_weight = u128::MAX >> (128 - context.soundness.bits());
        let read = |&(&(key, proof), commitment): &(&(G1, &SchnorrProof), Option<G1>)| {
            Some(Statement {
                key,
                commitment: commitment?,
                response: Scalar::decode(&proof.response)?,
                challenge: schnorr_challenge(&key.compress(), &proof.commitment, &proof.context),
                weight: Scalar::reduce(&rng.random_range(1..=largest_weight).to_be_bytes()),
            })
        };
        piece.iter().map(read).collect()
    });

    let pending = statements
        .iter()
        .map(|statement| statement.is_none().then_some(Verdict::MalformedSignature))
        .collect();
    let statements = statements.into_iter().flatten().collect();
    settle(
        pending,
        judge(&Batch {
            context,
            statements,
        }),
    )
}

struct Statement {
    key: G1,
    commitment: G1,
    challenge: Scalar,
    response: Scalar,
    weight: Scalar,
}

struct Batch<'a> {
    context: &'a Context,
    statements: Vec<Statement>,
}

impl Equations for Batch<'_> {
    type Defect = G1;

    fn count(&self) -> usize {
        self.statements.len()
    }

    fn defect(&self, range: Range<usize>) -> G1 {
        let mut responses = Scalar::default();
        let mut terms = Vec::with_capacity(2 * range.len() + 1);
        for Statement {
            key,
            commitment,
            challenge,
            response,
            weight,
        } in &self.statements[range]
        {
            responses = responses.plus(&weight.times(response));
            terms.push((*commitment, weight.to_words()));
            terms.push((*key, weight.times(challenge).to_words()));
        }
        terms.push((G1::generator().negate(), responses.to_words()));
        self.context.multi_scalar(&terms)
    }

    fn remainder(&self, whole: &G1, part: &G1) -> G1 {
        self.context.total(&[*whole, part.negate()])
    }

    fn vanishes(&self, defect: &G1) -> bool {
        defect.is_infinity()
    }

    fn defect_cost(&self, range: Range<usize>) -> usize {
        2 + range.len() / 32
    }

    fn is_on_device(&self) -> bool {
        self.context.arithmetic.is_device()
    }

    fn singly(&self, indices: &[usize]) -> Vec<bool> {
        let holds = |&index: &usize| {
            let Statement {
                key,
                commitment,
                challenge,
                response,
                ..
            } = &self.statements[index];
            let terms = [
                (G1::generator(), response.to_words()),
                (key.negate(), challenge.to_words()),
            ];
            G1::multi_scalar(&terms) == *commitment
        };
        spread(indices, 1..=16, |piece| piece.iter().map(holds).collect())
    }
}
