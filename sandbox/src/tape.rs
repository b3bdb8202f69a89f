//! All that a script observes beside the answers to its calls: time, randomness and the order of events.

use std::time::{Instant, SystemTime};

use sha2::{Digest, Sha256};

/// Enough to run a script again exactly.
#[derive(Clone, Debug, Default)]
pub struct Tape {
    /// All its randomness comes from this.
    pub seed: [u8; 32],
    /// Readings of `Date.now`, as pairs of a count and milliseconds.
    pub wall: Vec<i64>,
    /// Readings of the clock of timers, which stands still during a pause.
    pub elapsed: Vec<i64>,
    /// The number of each call that was answered, and `None` for each timer that fired.
    pub order: Vec<Option<u32>>,
}

/// A run that follows a tape.
#[derive(Debug)]
pub struct Replay {
    /// What it observed before.
    pub tape: Tape,
    /// Whether it goes on when the tape ends.
    pub then_live: bool,
}

/// The readings of one clock: those to give again, and then new ones.
#[derive(Default)]
struct Track {
    pairs: Vec<i64>,
    at: usize,
    given: i64,
}

impl Track {
    fn read(&mut self, live: impl FnOnce() -> i64) -> i64 {
        while self.given >= self.pairs.get(self.at).copied().unwrap_or(0) && self.at + 3 < self.pairs.len() {
            (self.at, self.given) = (self.at + 2, 0);
        }
        self.given += 1;
        match self.pairs.get_mut(self.at..self.at + 2) {
            Some(&mut [count, millis]) if self.given <= count => millis,
            last => {
                let millis = live();
                match last {
                    Some([count, same]) if *same == millis => *count += 1,
                    _ => {
                        (self.at, self.given) = (self.pairs.len(), 1);
                        self.pairs.extend([1, millis]);
                    }
                }
                millis
            }
        }
    }
}

/// Plays a tape, and records past its end.
pub(crate) struct Deck {
    seed: [u8; 32],
    blocks: u64,
    wall: Track,
    elapsed: Track,
    /// When this run began, and what the clock of timers showed then.
    began: (Instant, i64),
}

impl Default for Deck {
    fn default() -> Self {
        Self::playing(Tape { seed: rand::random(), ..Tape::default() })
    }
}

impl Deck {
    pub(crate) fn playing(Tape { seed, wall, elapsed, .. }: Tape) -> Self {
        let began = (Instant::now(), elapsed.last().copied().unwrap_or(0));
        let [wall, elapsed] = [wall, elapsed].map(|pairs| Track { pairs, ..Track::default() });
        Self { seed, blocks: 0, wall, elapsed, began }
    }

    /// Whole milliseconds: a script needs no more, and a finer clock would help it measure its neighbours.
    pub(crate) fn wall(&mut self) -> i64 {
        self.wall.read(|| SystemTime::UNIX_EPOCH.elapsed().map_or(0, |since| since.as_millis() as i64))
    }

    pub(crate) fn elapsed(&mut self) -> i64 {
        self.elapsed.read(|| self.began.1 + self.began.0.elapsed().as_millis() as i64)
    }

    /// SHA-256 of the seed and a counter, which stays the same in every release.
    pub(crate) fn random(&mut self, count: usize) -> Vec<u8> {
        let block = || {
            self.blocks += 1;
            Sha256::new().chain_update(self.seed).chain_update(self.blocks.to_le_bytes()).finalize()
        };
        std::iter::repeat_with(block).flatten().take(count).collect()
    }

    pub(crate) fn into_tape(self, order: Vec<Option<u32>>) -> Tape {
        Tape { seed: self.seed, wall: self.wall.pairs, elapsed: self.elapsed.pairs, order }
    }
}
