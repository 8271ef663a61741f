//! The candidates, in batches of those that came at about the same time. Parts of one piece of garbage are
//! mostly in one batch.

use slab::Slab;

use super::candidate::Candidate;

pub(super) const BATCH: usize = 128;

/// Tells one batch from the others that exist.
#[derive(Clone, Copy)]
pub(super) struct BatchId(usize);

#[derive(Default)]
pub(super) struct Batches {
    batches: Slab<Vec<Candidate>>,
    /// One more than the greatest id so far.
    end: usize,
    /// The next batch to be rid of candidates that are gone.
    next_to_sift: usize,
}

impl Batches {
    /// Also sifts two others, so that candidates which are gone stay a bounded share of all.
    pub(super) fn add(&mut self, batch: Vec<Candidate>) -> BatchId {
        for _ in 0..2 {
            self.next_to_sift = (self.next_to_sift + 1) % self.end.max(1);
            self.sift(BatchId(self.next_to_sift));
        }
        let id = self.batches.insert(batch);
        self.end = self.end.max(id + 1);
        BatchId(id)
    }

    /// The candidates of a batch that are not gone.
    pub(super) fn sift(&mut self, BatchId(id): BatchId) -> &[Candidate] {
        if let Some(batch) = self.batches.get_mut(id) {
            batch.retain(|candidate| !candidate.is_gone());
            if batch.is_empty() {
                self.batches.remove(id);
            } else if batch.len() * 4 < batch.capacity() {
                batch.shrink_to_fit();
            }
        }
        self.get(BatchId(id))
    }

    pub(super) fn get(&self, BatchId(id): BatchId) -> &[Candidate] {
        self.batches.get(id).map_or(&[], Vec::as_slice)
    }

    pub(super) fn all(&self) -> Vec<BatchId> {
        self.batches.iter().map(|(id, _)| BatchId(id)).collect()
    }

    /// Neighbouring batches from a random one on, with about as many candidates as a full one has.
    pub(super) fn sample(&self, random: &mut fastrand::Rng) -> Vec<BatchId> {
        let (first, mut count) = (random.u64(..self.end.max(1) as u64) as usize, 0);
        let neighbours =
            (first..self.end).take(BATCH).filter_map(|id| Some((id, self.batches.get(id)?.len())));
        let wanted = neighbours.take_while(|(_, length)| {
            count += length;
            count - length < BATCH
        });
        wanted.map(|(id, _)| BatchId(id)).collect()
    }
}
