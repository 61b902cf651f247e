//! Timing rivals in turn. On a noisy machine only ratios taken moments apart are steady.

use std::time::Instant;

use anyhow::{Result, ensure};

/// One rival's go at a round's input. It returns whether its answer was right.
pub type Rival<'a, T> = (&'a str, &'a dyn Fn(&T) -> Result<bool>);

/// Seconds, by rival and round.
pub struct Timings(Vec<Vec<f64>>);

impl Timings {
    /// Gives each rival the same fresh input each round, starting with a different rival each time.
    /// One more round comes first, to warm up, and is not counted.
    pub fn measure<T>(
        rounds: usize,
        mut fresh_input: impl FnMut() -> T,
        rivals: &[Rival<'_, T>],
    ) -> Result<Self> {
        let mut seconds = vec![Vec::new(); rivals.len()];
        for round in 0..=rounds {
            let input = fresh_input();
            for turn in (0..rivals.len()).map(|turn| (turn + round) % rivals.len()) {
                let (name, run) = rivals[turn];
                let start = Instant::now();
                let right = run(&input)?;
                seconds[turn].extend((round > 0).then(|| start.elapsed().as_secs_f64()));
                ensure!(right, "{name} gave a wrong answer");
            }
        }
        Ok(Self(seconds))
    }

    pub fn median_ms(&self, rival: usize) -> f64 {
        1e3 * median(self.0[rival].clone())
    }

    /// The median, over the rounds, of how many times as long `rival` took as the first rival.
    pub fn ratio(&self, rival: usize) -> f64 {
        median(
            self.0[rival]
                .iter()
                .zip(&self.0[0])
                .map(|(theirs, ours)| theirs / ours)
                .collect(),
        )
    }
}

/// Not a number if there are no values.
pub fn median(mut values: Vec<f64>) -> f64 {
    values.sort_by(f64::total_cmp);
    match values.len() {
        0 => f64::NAN,
        count => values[(count - 1) / 2].midpoint(values[count / 2]),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_ratio_is_the_median_of_each_rounds_ratio() {
        assert_eq!(
            Timings(vec![vec![1.0, 10.0, 2.0], vec![3.0, 20.0, 40.0]]).ratio(1),
            3.0
        );
    }

    #[test]
    fn a_wrong_answer_stops_the_run() {
        let error = Timings::measure(1, || (), &[("liar", &|()| Ok(false))])
            .err()
            .unwrap();
        assert_eq!(error.to_string(), "liar gave a wrong answer");
    }
}
