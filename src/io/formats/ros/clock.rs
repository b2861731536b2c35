//! The times of a bag's topics. The order of its messages tells how they lie to each other, whatever their clocks did.

use crate::geometry::sort::SortByNumber;
use crate::geometry::statistics::median;
use crate::io::formats::timeline;

/// Messages on each side of a jump by which a topic's lag is judged, and jumps that are bridged at most.
const WITNESSES: usize = 20;
const MOST_JUMPS: usize = 100;

/// When a message came.
#[derive(Debug, Clone, Copy)]
pub struct Arrival {
    /// Among all the bag's messages.
    pub number: usize,
    /// Seconds, on the recorder's clock.
    pub time: f64,
}

#[derive(Debug, Default)]
pub struct Clock {
    /// Seconds, for each message.
    pub times: Vec<f64>,
    numbers: Vec<usize>,
    /// Whether any message had a stamp.
    is_stamped: bool,
}

impl Clock {
    /// A stamp of zero is the start of simulated time if others follow it closely, and otherwise a driver's that gave none.
    pub fn push(&mut self, stamp: f64, arrival: Arrival) {
        if stamp > 0.0 && !std::mem::replace(&mut self.is_stamped, true) && stamp < 60.0 {
            self.times.fill(0.0);
        }
        let last = self.times.last().copied().filter(|last| self.is_stamped && (last - arrival.time).abs() > 1e5);
        self.times.push(if stamp > 0.0 { stamp } else { last.unwrap_or(arrival.time) });
        self.numbers.push(arrival.number);
    }

    /// Moves its times on by `shift` from where they jumped, if they did when the lead's did, at message `cut`.
    fn follow(&mut self, lead: &Self, cut: usize, shift: f64) {
        let lag = |nth: usize| {
            self.times[nth]
                - lead.times[lead.numbers.partition_point(|&number| number <= self.numbers[nth]).saturating_sub(1)]
        };
        let (split, count) = (self.numbers.partition_point(|&number| number < cut), self.times.len());
        let usual = median((split.saturating_sub(WITNESSES)..split).map(lag)).filter(|_| split > 2).unwrap_or(0.0);
        let has_jumped = |lag: f64| lag < usual - shift / 2.0;
        if median((split..count.min(split + WITNESSES)).map(lag)).is_some_and(has_jumped) {
            let first = (split.saturating_sub(2)..count).find(|&nth| has_jumped(lag(nth))).unwrap_or(count);
            self.times[first..].iter_mut().for_each(|time| *time += shift);
        }
    }
}

/// Bridges each jump back by one shift for all the clocks that make it, which the fastest steady one measures.
pub fn bridge_jumps(mut clocks: Vec<&mut Clock>, warnings: &mut Vec<String>) {
    clocks.sort_descending(|clock| clock.times.len() as f64);
    for _ in 0..MOST_JUMPS {
        let jump = |(nth, clock): (usize, &&mut Clock)| {
            Some((nth, *timeline::jumps_back(&clock.times).first()?, timeline::period(&clock.times)?))
        };
        let Some((nth, at, period)) = clocks.iter().enumerate().find_map(jump) else { return };
        let lead = clocks.remove(nth);
        let (from, to) = (lead.times[at - 1], lead.times[at]);
        let shift = from + period - to;
        lead.times[at..].iter_mut().for_each(|time| *time += shift);
        clocks.iter_mut().for_each(|clock| clock.follow(lead, lead.numbers[at], shift));
        clocks.insert(nth, lead);
        warnings.push(format!("The clock jumps back from {from:.3} to {to:.3} s. The later times of each topic that jumps are moved on by {shift:.3} s."));
    }
}
