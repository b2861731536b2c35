//! The library's progress as a bar, and Ctrl-C as its cancelling.

use indicatif::ProgressBar;
use vantage::{Progress, Stage};

pub struct Bar(pub ProgressBar);

impl Progress for Bar {
    fn report(&self, stage: Stage, done: usize, total: usize) {
        if done == 0 {
            self.0.set_message(match stage {
                Stage::Tracking => "tracking",
                Stage::Solving => "solving",
                Stage::Localizing => "localising",
                _ => "mapping",
            });
        }
        if total > 0 {
            self.0.set_length(total as u64);
            self.0.set_position(done as u64);
        }
    }

    fn is_cancelled(&self) -> bool {
        crate::interrupt::has_come()
    }
}
